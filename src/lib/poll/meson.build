poll = declare_dependency(
  dependencies: [bus, history],
  link_with: static_library(
    'mbgate-poll',
    'bracket.c',
    'demand.c',
    'plan.c',
    'poller.c',
    'rhythm.c',
    'schedule.c',
    'trouble.c',
    dependencies: [bus],
  ),
)
