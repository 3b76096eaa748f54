command_sources += files('doctor.c', 'doctor_driver.c', 'doctor_program.c', 'driver_calls.c', 'findings.c', 'self_test.c')
