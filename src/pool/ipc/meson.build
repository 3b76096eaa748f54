pool_sources += files('handles.c', 'ipc.c')
