pool_sources = files('allocate.c', 'backing.c', 'events.c', 'explain.c', 'fences.c', 'forward.c',
  'free.c', 'gpu.c', 'kinds.c', 'owner.c', 'pressure.c', 'registry.c', 'stream_ordered.c', 'vmm.c')
