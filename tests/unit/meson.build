foreach name : [
  'amplifier',
  'bad_registers',
  'base',
  'choice',
  'commands',
  'config_source',
  'demand',
  'display',
  'drivers',
  'failsafe',
  'framing',
  'history',
  'line_faults',
  'odd_devices',
  'quirks',
  'pairs',
  'routes',
  'write_faults',
  'write_properties',
  'writes',
]
  program = executable('test_' + name, 'test_@0@.c'.format(name), dependencies: [support, cmocka])
  test(name, program, kwargs: unit_test_options)
endforeach
