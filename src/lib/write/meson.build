write = declare_dependency(
  dependencies: [poll],
  link_with: static_library(
    'mbgate-write',
    'check.c',
    'record.c',
    'run.c',
    'sequence.c',
    'write_log.c',
    'writer.c',
    dependencies: [poll],
  ),
)
