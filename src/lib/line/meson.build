line = declare_dependency(
  dependencies: [settings],
  link_with: static_library(
    'mbgate-line',
    'exchange.c',
    'line.c',
    'link.c',
    'receiver.c',
    'resolver.c',
    'serial.c',
    'stream.c',
    'tcp.c',
    'unanswered.c',
    dependencies: [settings],
  ),
)
