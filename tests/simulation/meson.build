simulation = executable(
  'simulation',
  'readers.c',
  'simulation.c',
  'test_simulation.c',
  'troubles.c',
  'writers.c',
  dependencies: [support, cmocka],
  link_args: '-Wl,--wrap=line_needs_probe,--wrap=work_attach,--wrap=cell_quality',
)

test('simulation sabotage', simulation, kwargs: unit_test_options)
foreach seed : ['1', '2', '3']
  test('simulation seed ' + seed, simulation, args: seed, priority: 1, kwargs: unit_test_options)
endforeach
