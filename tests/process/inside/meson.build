# Unoptimised, so that each function keeps its frame and its name. Linked to the simulated driver
# by name alone.
inside_program = executable('program', 'program.c',
  include_directories: public_includes, dependencies: [cuda_dep, dl_dep],
  override_options: ['optimization=0', 'debug=false'],
  link_args: ['-Lsrc/sim', '-l:libcuda.so.1'], link_depends: sim_driver, build_by_default: false)

meddler = shared_module('meddler', 'meddler.c', dependencies: [cuda_dep, dl_dep],
  build_by_default: false)

linked = executable('linked', 'linked.c', link_with: [shim, sim_driver], kwargs: preload_program)

test('inside', unittest, args: files('test_inside.py'), env: process_env,
  depends: [inside_program, linked, meddler, shim], timeout: 300)
