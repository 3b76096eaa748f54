command_sources += files('address_map.c', 'comparison.c', 'fixed_arena.c', 'paper_device.c', 'playback.c', 'recording.c', 'replay.c', 'shortlist.c')
