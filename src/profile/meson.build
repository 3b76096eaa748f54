profile_sources = files('debug.c', 'file.c', 'folded.c', 'frames.c', 'history.c', 'holders.c',
  'line_table.c', 'modules.c', 'names.c', 'pprof.c', 'python.c', 'return_slot.c',
  'short_function.c', 'sites.c', 'stack.c', 'symbols.c', 'walk.c')
