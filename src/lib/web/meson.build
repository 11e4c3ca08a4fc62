page = custom_target(
  input: [
    'page/app.js',
    'page/device.js',
    'page/dom.js',
    'page/events.js',
    'page/icon.svg',
    'page/index.html',
    'page/overview.js',
    'page/parts.js',
    'page/style.css',
    'page/tags.js',
  ],
  output: 'page.c',
  command: [find_program('python3'), files('embed.py'), '@OUTPUT@', '@INPUT@'],
)

web = declare_dependency(
  dependencies: [metrics],
  link_with: static_library(
    'mbgate-web',
    'exports.c',
    'routes.c',
    'web.c',
    page,
    dependencies: [metrics],
  ),
)
