server = declare_dependency(
  dependencies: [map, listeners, tls],
  link_with: static_library(
    'mbgate-server',
    'client.c',
    'diagnostics.c',
    'dispatch.c',
    'handshakes.c',
    'inlet.c',
    'link.c',
    'server.c',
    'service.c',
    'session.c',
    'status_block.c',
    'table.c',
    dependencies: [map, listeners, tls],
  ),
)
