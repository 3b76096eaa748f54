command_sources += files('replay.c')
