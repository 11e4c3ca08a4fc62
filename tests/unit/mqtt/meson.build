foreach name : ['accounts', 'change_log', 'payloads']
  test(
    'mqtt_' + name,
    executable(
      'test_' + name,
      'test_' + name + '.c',
      'machine.c',
      mqtt_messages[3],
      include_directories: '../../support',
      dependencies: [mqtt_parts, cmocka],
      link_args: '-Wl,--wrap=blocking_call_start',
    ),
    kwargs: unit_test_options,
  )
endforeach
