map = declare_dependency(
  dependencies: [failsafe],
  link_with: static_library(
    'mbgate-map',
    'fan_out.c',
    'map.c',
    'read.c',
    'write.c',
    dependencies: [failsafe],
  ),
)
