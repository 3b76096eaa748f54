situations = executable('program', 'program.c', 'frees.c', 'pressure.c', kwargs: preload_program,
  link_with: [sim_driver,
    shared_library('library', 'library.c', link_with: sim_driver, kwargs: preload_program)])
test('situations', unittest, args: files('test_situations.py'), env: process_env,
  depends: [shim, command, situations], timeout: 300)
