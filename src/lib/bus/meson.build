bus = declare_dependency(
  dependencies: [line],
  link_with: static_library(
    'mbgate-bus',
    'bus.c',
    'choice.c',
    'outcome.c',
    'station.c',
    'work.c',
    dependencies: [line],
  ),
)
