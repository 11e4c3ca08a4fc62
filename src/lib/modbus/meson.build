modbus = declare_dependency(
  dependencies: [base, libmodbus],
  link_with: static_library(
    'mbgate-modbus',
    'framing.c',
    'pdu.c',
    'reply_search.c',
    dependencies: [base, libmodbus],
  ),
)
