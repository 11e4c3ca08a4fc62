server = declare_dependency(
  dependencies: [listeners, plant, tls],
  link_with: static_library(
    'mbgate-server',
    'client.c',
    'diagnostics.c',
    'handshakes.c',
    'inlet.c',
    'link.c',
    'server.c',
    'service.c',
    'session.c',
    'status_block.c',
    'table.c',
    dependencies: [listeners, plant, tls],
  ),
)
