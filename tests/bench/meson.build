executable('load', 'load.c')
executable('floor', 'floor.c')
