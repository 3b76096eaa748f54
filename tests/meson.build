subdir('support')
subdir('base')
subdir('heap')
subdir('arena')
subdir('record')
subdir('scripts')
if have_cuda
  subdir('sim')
  subdir('cli')
  subdir('preload')
  subdir('conformance')
  subdir('clients')
endif
