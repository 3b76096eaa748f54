process_sources = files('environment.c', 'forks.c', 'launch.c', 'once.c', 'output.c', 'own_stack.c',
  'watcher.c')
process = static_library('process', process_sources, kwargs: private_library)
