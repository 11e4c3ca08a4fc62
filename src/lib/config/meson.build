config = declare_dependency(
  dependencies: [drivers, line, point_list, libconfig],
  link_with: static_library(
    'mbgate-config',
    'config.c',
    'device_checks.c',
    'device_section.c',
    'generic_options.c',
    'line_section.c',
    'permissions.c',
    'reader.c',
    'server_section.c',
    'sheet_options.c',
    'source.c',
    'tls_section.c',
    dependencies: [drivers, line, point_list, libconfig],
  ),
)
