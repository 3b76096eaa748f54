subdir('support')
if meson.is_cross_build()
  if have_cuda
    subdir('preload')
  endif
  subdir_done()
endif

subdir('base')
subdir('heap')
subdir('arena')
subdir('record')
subdir('fuzz')
subdir('scripts')
if have_cuda
  subdir('sim')
  subdir('cli')
  subdir('install')
  subdir('conformance')
  subdir('inside')
  subdir('preload')
  subdir('clients')
  subdir('bench')
  subdir('endings')
  subdir('frameworks')
  subdir('kinds')
  subdir('profile')
  subdir('sharing')
endif
