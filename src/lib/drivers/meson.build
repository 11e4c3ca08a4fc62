drivers = declare_dependency(
  dependencies: [model],
  link_with: static_library(
    'mbgate-drivers',
    'list.c',
    'rk_ssa.c',
    'rk_ssa_tables.c',
    'shimaden_pac46.c',
    'sinclair.c',
    'smc_hrl.c',
    'yamato_type_v.c',
    dependencies: [model],
  ),
)
