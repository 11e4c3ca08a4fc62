unit_dir = get_option('systemd_unit_dir')

# Each source is a working unit for /usr, so that systemd-analyze can be run on it as it stands.
foreach unit : ['mbgated.service'] + (with_mqtt ? ['mbgate-mqtt.service'] : [])
  configure_file(
    input: unit,
    output: unit,
    command: [
      find_program('sed'),
      's|=/usr/bin/[a-z-]*|="&"|; s|"=/usr/bin/|"@0@/|'.format(prefix / get_option('bindir')),
      '@INPUT@',
    ],
    capture: true,
    install_dir: unit_dir,
  )
endforeach
install_data('mbgated.socket', install_dir: unit_dir)
install_data('mbgate.sysusers', rename: 'mbgate.conf', install_dir: 'lib/sysusers.d')
if with_mqtt
  install_data('mbgate-mqtt.sysusers', rename: 'mbgate-mqtt.conf', install_dir: 'lib/sysusers.d')
endif
