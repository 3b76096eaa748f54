command_sources += files('descriptors.c', 'members.c', 'run.c', 'start.c', 'ward.c', 'watcher.c')
