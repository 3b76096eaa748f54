command_sources += files('descriptors.c', 'run.c', 'watcher.c')
