listeners = declare_dependency(
  dependencies: [settings],
  link_with: static_library(
    'mbgate-listeners',
    'bind.c',
    'listeners.c',
    dependencies: [settings],
  ),
)
