pool_sources = files('accounts.c', 'allocate.c', 'backing.c', 'checked.c', 'device.c', 'events.c',
  'explain.c', 'fences.c', 'forward.c', 'free.c', 'freed.c', 'lookup.c', 'managed.c', 'owner.c',
  'pinned.c', 'pressure.c', 'process.c', 'registry.c', 'stream_free.c', 'vmm.c', 'wait.c')
