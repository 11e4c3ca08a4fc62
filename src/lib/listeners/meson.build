listeners = declare_dependency(
  dependencies: [settings],
  link_with: static_library(
    'mbgate-listeners',
    'bind.c',
    'caller.c',
    'listeners.c',
    dependencies: [settings],
  ),
)
