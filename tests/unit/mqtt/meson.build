foreach name : ['payloads']
  test(
    'mqtt_' + name,
    executable(
      'test_' + name,
      'test_' + name + '.c',
      include_directories: '../../support',
      dependencies: [mqtt_parts, cmocka],
    ),
    kwargs: unit_test_options,
  )
endforeach
