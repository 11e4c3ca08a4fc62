server = declare_dependency(
  dependencies: [device],
  link_with: static_library(
    'mbgate-server',
    'diagnostics.c',
    'listeners.c',
    'server.c',
    'service.c',
    'session.c',
    'status_block.c',
    'table.c',
    dependencies: [device],
  ),
)
