command_sources += files('command.c', 'installation.c', 'json.c', 'memory.c', 'program.c', 'progress.c')
