poll = declare_dependency(
  dependencies: [bus],
  link_with: static_library(
    'mbgate-poll',
    'bracket.c',
    'plan.c',
    'poller.c',
    dependencies: [bus],
  ),
)
