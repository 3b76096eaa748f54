command_sources += files('doctor.c', 'driver_calls.c', 'examine_driver.c', 'examine_program.c',
  'findings.c', 'self_test.c')
