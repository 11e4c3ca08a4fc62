sheet = declare_dependency(
  dependencies: [points, libcsv],
  link_with: static_library(
    'mbgate-sheet',
    'address.c',
    'address_text.c',
    'cells.c',
    'columns.c',
    'grid.c',
    'header.c',
    'number.c',
    'reference.c',
    'rows.c',
    'tables.c',
    'type.c',
    'words.c',
    dependencies: [points, libcsv],
  ),
)
