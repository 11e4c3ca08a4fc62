plant = declare_dependency(
  dependencies: [master],
  link_with: static_library(
    'mbgate-plant',
    'device.c',
    'plant.c',
    'failsafe/actions.c',
    'failsafe/failsafe.c',
    dependencies: [master],
  ),
)
