meson.add_install_script(
  'install-if-absent.sh',
  config_dir,
  files('mbgate.conf', 'example.conf', 'meter.csv', 'plc.csv'),
)

# bash-completion loads the file that has the command's name.
completion_dir = get_option('datadir') / 'bash-completion/completions'
install_data('completion.bash', rename: 'mbgatectl', install_dir: completion_dir)
foreach program : ['mbgated', 'mbgate-sim'] + (with_mqtt ? ['mbgate-mqtt'] : [])
  install_symlink(program, pointing_to: 'mbgatectl', install_dir: completion_dir)
endforeach
