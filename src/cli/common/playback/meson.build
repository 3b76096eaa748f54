command_sources += files('advice.c', 'comparison.c', 'comparison_json.c',
  'fixed_arena.c', 'model_device.c', 'playback.c', 'recording.c')
