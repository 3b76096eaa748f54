kinds_program = executable('program', 'program.c',
  include_directories: public_includes, dependencies: [cuda_dep, dl_dep, threads_dep],
  link_with: [sim_driver, sim_runtime], build_by_default: false)

test('kinds-counting', unittest, args: files('test_counting.py'), env: process_env,
  depends: [kinds_program, shim], timeout: 300)
