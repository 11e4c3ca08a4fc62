sabotaged = [
  'cell_quality',
  'device_write',
  'failsafe_hear_request',
  'failsafe_refresh',
  'health_inherit',
  'line_needs_probe',
  'map_read',
  'pdu_parse_client_request',
  'poller_learn',
  'ticket_finish',
  'work_attach',
]

simulation = executable(
  'simulation',
  'chronicle.c',
  'readers.c',
  'route_readers.c',
  'sabotage.c',
  'scada.c',
  'simulation.c',
  'switches.c',
  'test_simulation.c',
  'troubles.c',
  'writers.c',
  c_args: '-DSIMULATION_MAP="@0@"'.format(meson.current_source_dir() / 'map.csv'),
  dependencies: [support, cmocka],
  link_args: '-Wl,--wrap=' + ',--wrap='.join(sabotaged),
)

test('simulation sabotage', simulation, kwargs: unit_test_options)
foreach seed : ['1', '2', '3']
  test('simulation seed ' + seed, simulation, args: seed, priority: 1, kwargs: unit_test_options)
endforeach
