checks_sources = files(
  'checks.c',
  'leaks.c',
)
