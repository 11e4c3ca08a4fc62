plant = declare_dependency(
  dependencies: [health, view, write],
  link_with: static_library(
    'mbgate-plant',
    'device.c',
    'plant.c',
    dependencies: [health, view, write],
  ),
)
