point_list_checks = static_library(
  'point-list-checks',
  'checks.c',
  dependencies: [support, cmocka],
)

foreach name : ['additions', 'addresses', 'codes', 'doubts', 'files', 'layout', 'options', 'scaling', 'unread', 'values']
  test(
    'point_list_' + name,
    executable(
      'test_' + name,
      'test_' + name + '.c',
      dependencies: [support, cmocka],
      link_with: point_list_checks,
    ),
    kwargs: unit_test_options,
  )
endforeach
