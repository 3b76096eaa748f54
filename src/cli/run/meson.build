command_sources += files('descriptors.c', 'keeper.c', 'run.c', 'watcher.c')
