plant = declare_dependency(
  dependencies: [health, route, view, write],
  link_with: static_library(
    'mbgate-plant',
    'device.c',
    'plant.c',
    dependencies: [health, route, view, write],
  ),
)
