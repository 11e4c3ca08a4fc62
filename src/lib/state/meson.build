state = declare_dependency(
  dependencies: [tag_list],
  link_with: static_library(
    'mbgate-state',
    'document.c',
    'emit.c',
    'events.c',
    'point_json.c',
    'publisher.c',
    'state.c',
    'status.c',
    'values.c',
    dependencies: [tag_list],
  ),
)
