process_sources = files('ending.c', 'environment.c', 'forks.c', 'guest.c', 'launch.c', 'output.c',
  'watcher.c')
process = static_library('process', process_sources, kwargs: private_library)
