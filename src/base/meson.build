base = declare_dependency(
  include_directories: headers,
  dependencies: [libevent, libm],
  link_with: static_library(
    'base',
    'clock.c',
    'log.c',
    'memory.c',
    'system_clock.c',
    'text.c',
    include_directories: headers,
    dependencies: [libevent, libm],
  ),
)
