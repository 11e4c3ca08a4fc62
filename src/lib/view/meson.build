view = declare_dependency(
  dependencies: [bus],
  link_with: static_library(
    'mbgate-view',
    'view.c',
    dependencies: [bus],
  ),
)
