process_sources = files('lifetime.c')
