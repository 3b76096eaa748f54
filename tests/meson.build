subdir('support')
if meson.is_cross_build()
  if have_cuda
    subdir('process/preload')
    subdir('process/wrappers')
  endif
  subdir_done()
endif

folders = ['unit/base', 'unit/heap', 'unit/settings', 'unit/arena', 'unit/stats', 'unit/cli',
           'unit/fuzz', 'packaging/scripts']
if have_cuda
  folders += ['unit/compat', 'unit/pool', 'unit/sim', 'conformance',
              'process/preload', 'process/endings', 'process/inside', 'process/kinds', 'process/ledger',
              'process/profile', 'process/situations', 'process/wrappers', 'cli',
              'tools', 'clients', 'clients/frameworks', 'clients/ucx', 'packaging/install', 'packaging/bench']
endif
foreach folder : folders
  subdir(folder)
endforeach
