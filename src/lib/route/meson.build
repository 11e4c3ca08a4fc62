route = declare_dependency(
  dependencies: [health, write],
  link_with: static_library(
    'mbgate-route',
    'functions.c',
    'relay.c',
    dependencies: [health, write],
  ),
)
