mbgated = executable(
  'mbgated',
  'changes.c',
  'daemon.c',
  'journal.c',
  'main.c',
  'supervision.c',
  dependencies: [admin, config, libsystemd],
  install: true,
)
