admin = declare_dependency(
  dependencies: [server, libjansson],
  link_with: static_library(
    'mbgate-admin',
    'admin.c',
    'commands.c',
    'control.c',
    'document.c',
    'emit.c',
    'map.c',
    'sample.c',
    'set.c',
    'status.c',
    'trace.c',
    'values.c',
    dependencies: [server, libjansson],
  ),
)
