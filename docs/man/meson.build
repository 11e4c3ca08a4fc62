install_man('mbgate-sim.1', 'mbgate.conf.5', 'mbgatectl.1', 'mbgated.8')
