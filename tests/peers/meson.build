libmodbus_server = executable('libmodbus-server', 'libmodbus_server.c', dependencies: libmodbus)
executable('libmodbus-client', 'libmodbus_client.c', dependencies: libmodbus)
shared_module('wall-clock', 'wall_clock.c', override_options: 'b_sanitize=none')
shared_module('odd-port', 'odd_port.c', name_prefix: '')
