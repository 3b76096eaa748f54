profile_sources = files('debug.c', 'file.c', 'folded.c', 'frames.c', 'holders.c', 'modules.c',
  'names.c', 'pprof.c', 'python.c', 'sites.c', 'stack.c', 'symbols.c', 'walk.c')
