subdir('lib')

# The programs.
subdir('daemon')
subdir('ctl')
subdir('sim')
if with_mqtt
  subdir('mqtt')
endif
