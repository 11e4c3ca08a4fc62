subdir('lib')

# The programs.
subdir('daemon')
subdir('ctl')
subdir('sim')
