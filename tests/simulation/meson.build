sabotaged = [
  'cell_quality',
  'choose_turn',
  'device_take_action',
  'device_write',
  'failsafe_refresh',
  'failsafe_write',
  'guard_replied',
  'health_inherit',
  'line_needs_probe',
  'map_read',
  'pdu_parse_client_request',
  'plant_hold',
  'poller_learn',
  'stops_bar',
  'stops_note_end',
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
  'stops.c',
  'switches.c',
  'test_simulation.c',
  'troubles.c',
  'writers.c',
  c_args: '-DSIMULATION_FOLDER="@0@"'.format(meson.current_source_dir()),
  dependencies: [support, cmocka],
  link_args: '-Wl,--wrap=' + ',--wrap='.join(sabotaged),
)

test('simulation sabotage', simulation, kwargs: unit_test_options)
foreach seed : ['1', '2', '3']
  test('simulation seed ' + seed, simulation, args: seed, priority: 1, kwargs: unit_test_options)
endforeach
