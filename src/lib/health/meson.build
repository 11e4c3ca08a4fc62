health = declare_dependency(
  dependencies: [poll],
  link_with: static_library(
    'mbgate-health',
    'advice.c',
    'alarms.c',
    'health.c',
    'prelude.c',
    dependencies: [poll],
  ),
)
