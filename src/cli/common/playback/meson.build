command_sources += files('advice.c', 'comparison.c', 'comparison_json.c',
  'fixed_arena.c', 'paper_device.c', 'playback.c', 'recording.c')
