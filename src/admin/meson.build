page = custom_target(
  input: [
    'page/app.js',
    'page/device.js',
    'page/dom.js',
    'page/icon.svg',
    'page/index.html',
    'page/overview.js',
    'page/parts.js',
    'page/style.css',
  ],
  output: 'page.c',
  command: [find_program('python3'), files('embed.py'), '@OUTPUT@', '@INPUT@'],
)

admin = declare_dependency(
  dependencies: [server, libjansson],
  link_with: static_library(
    'mbgate-admin',
    'admin.c',
    'commands.c',
    'control.c',
    'document.c',
    'emit.c',
    'map.c',
    'metrics.c',
    'routes.c',
    'sample.c',
    'set.c',
    'status.c',
    'trace.c',
    'values.c',
    'web.c',
    page,
    dependencies: [server, libjansson],
  ),
)
