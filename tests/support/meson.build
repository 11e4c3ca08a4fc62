support_dependencies = [server, config, sim_models]
support = declare_dependency(
  include_directories: '.',
  dependencies: support_dependencies,
  link_with: static_library(
    'support',
    'client.c',
    'fixture.c',
    'wire.c',
    'world.c',
    dependencies: [support_dependencies, cmocka],
  ),
)
