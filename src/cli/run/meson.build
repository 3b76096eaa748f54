command_sources += files('run.c')
