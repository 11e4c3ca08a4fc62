point_list = declare_dependency(
  dependencies: [sheet],
  link_with: static_library(
    'mbgate-point-list',
    'columns.c',
    'conversion.c',
    'generic_driver.c',
    'labels.c',
    'layout.c',
    'row.c',
    dependencies: [sheet],
  ),
)
