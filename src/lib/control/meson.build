control = declare_dependency(
  dependencies: [state],
  link_with: static_library(
    'mbgate-control',
    'call.c',
    'commands.c',
    'control.c',
    'set.c',
    'subscriptions.c',
    'trace.c',
    'tracked.c',
    'tracker.c',
    dependencies: [state],
  ),
)
