executable('load', 'load.c', c_args: openssl.found() ? '-DWITH_TLS' : [], dependencies: openssl)
executable('floor', 'floor.c')
