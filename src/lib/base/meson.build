base = declare_dependency(
  include_directories: headers,
  dependencies: [libevent, libm, dependency('threads')],
  link_with: static_library(
    'mbgate-base',
    'blocking_call.c',
    'clock.c',
    'log.c',
    'memory.c',
    'report.c',
    'system_clock.c',
    'text.c',
    'text_file.c',
    include_directories: headers,
    dependencies: [libevent, libm, dependency('threads')],
  ),
)
