install_man('mbgate-sim.1', 'mbgate.conf.5', 'mbgatectl.1', 'mbgated.8')
if with_mqtt
  install_man('mbgate-mqtt.8')
endif
