settings_sources = files('amount.c', 'path.c', 'settings.c')
settings = static_library('settings', settings_sources, kwargs: private_library)
