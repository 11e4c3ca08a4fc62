test(
  'watchdog',
  executable(
    'test_watchdog',
    'test_watchdog.c',
    '../../../src/daemon/supervision.c',
    include_directories: '../../../src/daemon',
    dependencies: [server, config, libsystemd, cmocka],
    link_args: '-Wl,--wrap=sd_notify,--wrap=plant_stalled_line',
  ),
  kwargs: unit_test_options,
)
