libmodbus_server = executable('libmodbus-server', 'libmodbus_server.c', dependencies: libmodbus)
