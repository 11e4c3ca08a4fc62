tag_list = declare_dependency(
  dependencies: [server, libjansson],
  link_with: static_library(
    'mbgate-tag-list',
    'export.c',
    'ignition.c',
    'kepware.c',
    'map_rows.c',
    'notes.c',
    'tag_list.c',
    dependencies: [server, libjansson],
  ),
)
