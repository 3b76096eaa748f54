command_sources += files('descriptors.c', 'run.c', 'sanitizer.c', 'watcher.c')
