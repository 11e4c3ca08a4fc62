history = declare_dependency(
  dependencies: [base],
  link_with: static_library(
    'mbgate-history',
    'history.c',
    'record.c',
    dependencies: [base],
  ),
)
