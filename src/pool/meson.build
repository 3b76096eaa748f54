pool_sources = files(
  'allocate.c',
  'checked.c',
  'context.c',
  'free.c',
  'order.c',
  'pressure.c',
  'process.c',
  'query.c',
  'regions.c',
  'vmm.c',
)
subdir('ipc')
