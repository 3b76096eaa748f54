command_sources += files('comparison.c', 'fixed_arena.c', 'paper_device.c', 'playback.c',
  'recording.c')
