control = declare_dependency(
  dependencies: [state],
  link_with: static_library(
    'mbgate-control',
    'call.c',
    'commands.c',
    'control.c',
    'set.c',
    'trace.c',
    dependencies: [state],
  ),
)
