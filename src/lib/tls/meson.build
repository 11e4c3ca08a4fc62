openssl = dependency('openssl', version: '>=3.0', required: get_option('tls'))
tls_sources = openssl.found() ? ['channel.c', 'context.c', 'credentials.c', 'identity.c'] : ['absent.c']

tls = declare_dependency(
  dependencies: [base],
  link_with: static_library(
    'mbgate-tls',
    'expiry.c',
    'service_access.c',
    tls_sources,
    dependencies: [base, openssl],
  ),
)
