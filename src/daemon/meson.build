mbgated = executable(
  'mbgated',
  'changes.c',
  'daemon.c',
  'failsafe_file.c',
  'journal.c',
  'main.c',
  'setup.c',
  'supervision.c',
  dependencies: [admin, config, libsystemd],
  install: true,
)
