server = declare_dependency(
  dependencies: [listeners, plant],
  link_with: static_library(
    'mbgate-server',
    'diagnostics.c',
    'inlet.c',
    'server.c',
    'service.c',
    'session.c',
    'status_block.c',
    'table.c',
    dependencies: [listeners, plant],
  ),
)
