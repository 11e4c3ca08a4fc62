failsafe = declare_dependency(
  dependencies: [plant],
  link_with: static_library(
    'mbgate-failsafe',
    'actions.c',
    'failsafe.c',
    dependencies: [plant],
  ),
)
