admin = declare_dependency(
  dependencies: [server, libjansson],
  link_with: static_library(
    'mbgate-admin',
    'map.c',
    dependencies: [server, libjansson],
  ),
)
