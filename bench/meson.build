if have_cuda
  subdir('command')
endif
