command_sources += files('command.c', 'counters.c', 'file.c', 'installation.c', 'json.c', 'memory.c',
  'program.c', 'progress.c')

subdir('playback')
