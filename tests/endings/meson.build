# Linked to the simulated driver by name alone.
endings_program = executable('program', 'program.c', dependencies: [cuda_dep, threads_dep],
  link_args: ['-Lsrc/sim', '-l:libcuda.so.1'], link_depends: sim_driver, build_by_default: false)

foreach name : ['endings', 'harm', 'top']
  test(name == 'endings' ? name : 'endings-' + name, python, args: files('test_@0@.py'.format(name)),
    env: process_env, depends: [endings_program, shim, command], timeout: 300)
endforeach
