checks_sources = files('checks.c', 'contents.c', 'report.c')
