points = declare_dependency(
  dependencies: [modbus],
  link_with: static_library(
    'mbgate-points',
    'cache.c',
    'convert.c',
    'display.c',
    'driver.c',
    'form.c',
    'format.c',
    'image.c',
    'sample.c',
    'value.c',
    dependencies: [modbus],
  ),
)
