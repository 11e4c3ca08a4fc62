config = declare_dependency(
  dependencies: [drivers, line, libconfig],
  link_with: static_library(
    'mbgate-config',
    'config.c',
    'device_checks.c',
    'device_section.c',
    'line_section.c',
    'permissions.c',
    'reader.c',
    'server_section.c',
    'source.c',
    dependencies: [drivers, line, libconfig],
  ),
)
