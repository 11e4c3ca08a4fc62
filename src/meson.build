# Each folder is a library that may use only those above it.
subdir('base')
subdir('modbus')
subdir('sim')
