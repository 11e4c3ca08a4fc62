listeners = declare_dependency(
  dependencies: [settings],
  link_with: static_library(
    'mbgate-listeners',
    'listeners.c',
    dependencies: [settings],
  ),
)
