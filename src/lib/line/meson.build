threads = dependency('threads')
line = declare_dependency(
  dependencies: [settings, threads],
  link_with: static_library(
    'mbgate-line',
    'errand.c',
    'exchange.c',
    'line.c',
    'link.c',
    'port_advice.c',
    'receiver.c',
    'resolver.c',
    'serial.c',
    'serial_port.c',
    'stream.c',
    'tcp.c',
    'transport.c',
    'unanswered.c',
    dependencies: [settings, threads],
  ),
)
