if have_cuda and nvcc.found()
  malloc_large = custom_target('malloc_large', input: 'malloc_large.cu', output: 'malloc_large',
    kwargs: nvcc_program)
  # What scripts/demo builds. Meson's `all` includes the tests' programs.
  alias_target('demo', malloc_large, shim, sim_driver, sim_runtime, command)
endif
