pool_sources += files('ipc.c', 'tickets.c')
