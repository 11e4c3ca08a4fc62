settings = declare_dependency(
  dependencies: [points],
  link_with: static_library(
    'mbgate-settings',
    'compare.c',
    'map.c',
    'network.c',
    'tags.c',
    dependencies: [points],
  ),
)
