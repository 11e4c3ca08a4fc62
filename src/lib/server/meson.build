openssl = dependency('openssl', version: '>=3.0', required: get_option('tls'))
if openssl.found()
  tls_sources = ['tls/channel.c', 'tls/credentials.c', 'tls/identity.c']
else
  tls_sources = ['tls/absent.c']
endif

server = declare_dependency(
  dependencies: [plant],
  link_with: static_library(
    'mbgate-server',
    'client.c',
    'diagnostics.c',
    'dispatch.c',
    'handshakes.c',
    'link.c',
    'server.c',
    'service.c',
    'session.c',
    'status_block.c',
    'table.c',
    'listeners/accept_line.c',
    'listeners/caller.c',
    'listeners/listeners.c',
    'map/map.c',
    'map/read.c',
    'map/write.c',
    'tls/expiry.c',
    'tls/service_access.c',
    tls_sources,
    dependencies: [plant, openssl],
  ),
)
