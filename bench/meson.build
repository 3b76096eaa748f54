if have_cuda
  subdir('command')
endif
subdir('heap')
subdir('player')
