process_sources = files('ending.c', 'libc.c', 'lifetime.c')
