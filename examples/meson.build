if have_cuda and nvcc.found()
  malloc_large = custom_target('malloc_large', input: 'malloc_large.cu', output: 'malloc_large',
    kwargs: nvcc_program)
endif
