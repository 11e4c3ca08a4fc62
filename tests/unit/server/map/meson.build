map_site = static_library('map-site', 'site.c', dependencies: [support, cmocka])

foreach name : ['files', 'functions', 'marks', 'reads', 'writes']
  test(
    'map_' + name,
    executable(
      'test_' + name,
      'test_' + name + '.c',
      dependencies: [support, cmocka],
      link_with: map_site,
    ),
    kwargs: unit_test_options,
  )
endforeach
