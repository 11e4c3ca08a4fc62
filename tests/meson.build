cmocka = dependency('cmocka')
# With TAP, meson counts each case.
unit_test_options = {'protocol': 'tap', 'env': ['CMOCKA_MESSAGE_OUTPUT=TAP'], 'timeout': 300}

subdir('support')
subdir('unit')
subdir('simulation')
subdir('peers')
subdir('fuzz')
subdir('bench')
