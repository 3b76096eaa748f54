profile_sources = files('catalog.c', 'demangle.c', 'folded.c', 'frames.c', 'sites.c', 'stack.c',
  'symbols.c', 'walk.c')
