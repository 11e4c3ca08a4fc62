project(
  'mbgate',
  'c',
  version: '1.2.0',
  license: 'MIT',
  meson_version: '>=0.61',
  default_options: [
    'b_staticpic=false', # -fPIC would keep a file from inlining its own public functions
    'c_std=gnu11',
    'warning_level=2',
    'buildtype=debugoptimized',
  ],
)

cc = meson.get_compiler('c')

# The two system prefixes share /etc. Any other prefix keeps its configuration to itself.
prefix = get_option('prefix')
sysconfdir = get_option('sysconfdir')
if prefix in ['/usr', '/usr/local'] and sysconfdir == 'etc'
  sysconfdir = '/etc'
endif
config_dir = prefix / sysconfdir / 'mbgate'

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DMBGATE_VERSION="@0@"'.format(meson.project_version()),
  '-DMBGATE_CONFIG_FILE="@0@"'.format(config_dir / 'mbgate.conf'),
  cc.get_supported_arguments(
    '-Wconversion',
    '-Wno-missing-field-initializers', # rows of tables name only what they need
    '-Wno-sign-conversion',
    '-Wformat=2',
    '-Wno-format-truncation', # messages are cut to their buffers on purpose
    '-Wmissing-prototypes',
    '-Wshadow',
    '-Wstrict-prototypes',
    '-Wundef',
    '-Wvla',
    '-Wwrite-strings',
  ),
  language: 'c',
)

headers = include_directories('include')
libconfig = dependency('libconfig')
libcsv = cc.find_library('csv', has_headers: 'csv.h')
libevent = [dependency('libevent_core'), dependency('libevent_extra')]
libjansson = dependency('jansson')
libm = cc.find_library('m')
libmodbus = dependency('libmodbus')
libsystemd = dependency('libsystemd')

protoc_c = find_program('protoc-c', required: get_option('mqtt'))
with_mqtt = protoc_c.found()
mqtt_libraries = []
foreach name, version : {'libmosquitto': '2.0', 'libprotobuf-c': '1.3', 'openssl': '1.1.1', 'sqlite3': '3.35'}
  mqtt_libraries += dependency(name, version: '>=' + version, required: get_option('mqtt'))
  with_mqtt = with_mqtt and mqtt_libraries[-1].found()
endforeach

subdir('src')
subdir('conf')
subdir('docs/man')
subdir('systemd')
if get_option('tests')
  subdir('tests')
endif
