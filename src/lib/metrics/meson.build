metrics = declare_dependency(
  dependencies: [state],
  link_with: static_library(
    'mbgate-metrics',
    'metrics.c',
    dependencies: [state],
  ),
)
