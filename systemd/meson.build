unit_dir = get_option('systemd_unit_dir')

# The source is a working unit for /usr, so that systemd-analyze can be run on it as it stands.
configure_file(
  input: 'mbgated.service',
  output: 'mbgated.service',
  command: [
    find_program('sed'),
    's|=/usr/bin/[a-z]*|="&"|; s|"=/usr/bin/|"@0@/|'.format(prefix / get_option('bindir')),
    '@INPUT@',
  ],
  capture: true,
  install_dir: unit_dir,
)
install_data('mbgated.socket', install_dir: unit_dir)
install_data('mbgate.sysusers', rename: 'mbgate.conf', install_dir: 'lib/sysusers.d')
