mqtt_messages = custom_target(
  'mqtt-messages',
  input: ['batch.proto', 'sparkplug.proto'],
  output: ['batch.pb-c.c', 'batch.pb-c.h', 'sparkplug.pb-c.c', 'sparkplug.pb-c.h'],
  command: [protoc_c, '--proto_path=@CURRENT_SOURCE_DIR@', '--c_out=@OUTDIR@', '@INPUT@'],
)
alias_target('generated-headers', mqtt_messages)

# All but main(), for the tests.
mqtt_dependencies = [admin, config, mqtt_libraries, libjansson, libsystemd]
mqtt_parts = declare_dependency(
  include_directories: '.',
  dependencies: mqtt_dependencies,
  link_with: static_library(
    'mbgate-mqtt-parts',
    'batch.c',
    'broker.c',
    'change_log.c',
    'json_format.c',
    'outbox.c',
    'publisher.c',
    'sparkplug_format.c',
    'sparkplug_payload.c',
    'spool.c',
    'stream.c',
    'tag_set.c',
    'uplink.c',
    'write_back.c',
    mqtt_messages,
    dependencies: mqtt_dependencies,
  ),
)

executable(
  'mbgate-mqtt',
  'main.c',
  dependencies: mqtt_parts,
  install: true,
)
