sim_models = declare_dependency(
  include_directories: include_directories('.'),
  dependencies: modbus,
  link_with: static_library(
    'sim_models',
    'cell.c',
    'model.c',
    'rk_ssa.c',
    'shimaden_pac46.c',
    'sinclair.c',
    'smc_hrl.c',
    'yamato_type_v.c',
    dependencies: modbus,
  ),
)

mbgate_sim = executable(
  'mbgate-sim',
  'program/commands.c',
  'program/connection.c',
  'program/control.c',
  'program/exchange.c',
  'program/fault.c',
  'program/gateway_config.c',
  'program/journal.c',
  'program/line.c',
  'program/main.c',
  'program/plant.c',
  'program/pty.c',
  'program/reply.c',
  'program/tcp.c',
  # Before glibc 2.34, openpty() is in libutil.
  dependencies: [sim_models, libevent, libjansson, cc.find_library('util', required: false)],
  install: true,
)
