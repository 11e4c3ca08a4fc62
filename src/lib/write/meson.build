write = declare_dependency(
  dependencies: [poll],
  link_with: static_library(
    'mbgate-write',
    'check.c',
    'items.c',
    'job.c',
    'power.c',
    'record.c',
    'run.c',
    'sequence.c',
    'steps.c',
    'wear.c',
    'word_order.c',
    'write_log.c',
    'writer.c',
    dependencies: [poll],
  ),
)
