map_file = declare_dependency(
  dependencies: [server, sheet],
  link_with: static_library(
    'mbgate-map-file',
    'fit.c',
    'map_file.c',
    'place.c',
    'tag.c',
    dependencies: [server, sheet],
  ),
)
