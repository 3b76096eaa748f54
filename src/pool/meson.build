pool_sources = files('allocate.c', 'arrays.c', 'backing.c', 'devices.c', 'driver_pools.c', 'events.c',
  'explain.c', 'fences.c', 'forward.c', 'free.c', 'graphs.c', 'kinds.c', 'mapped.c', 'owner.c',
  'registry.c', 'stream_ordered.c', 'vmm.c')
