# The tests of each part of src/lib: 'base': ['base'] is base/test_base.c.
unit_tests = {
  'base': [
    'base',
  ],
  'modbus': [
    'framing',
  ],
  'model': [
    'catalogue',
    'display',
    'history',
  ],
  'drivers': [
    'amplifier',
    'commands',
    'drivers',
  ],
  'config': [
    'config_source',
    'keys',
  ],
  'master': [
    'bad_registers',
    'choice',
    'demand',
    'line_faults',
    'odd_devices',
    'quirks',
    'pairs',
    'replies',
    'routes',
    'stop_storm',
    'stops',
    'write_faults',
    'write_properties',
    'writes',
  ],
  'plant': [
    'failsafe',
    'hold',
  ],
}
foreach part, names : unit_tests
  foreach name : names
    program = executable('test_' + name, part / 'test_' + name + '.c', dependencies: [support, cmocka])
    test(name, program, kwargs: unit_test_options)
  endforeach
endforeach

# tests/e2e/test_reply_guard.py links and runs it. Here it only meets the compiler's warnings.
static_library('explore_reply_guard', 'master/explore_reply_guard.c', dependencies: master)

subdir('config/point_list')
subdir('server/map')
subdir('daemon')
if with_mqtt
  subdir('mqtt')
endif
