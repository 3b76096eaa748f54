checks_sources += files(
  'catalog.c',
  'demangle.c',
  'frames.c',
  'stack.c',
  'symbols.c',
  'walk.c',
)
