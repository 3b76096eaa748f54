driver_sources = files('current.c', 'driver.c')
