compat_sources = files('hints.c', 'ipc.c', 'ipc_handles.c', 'peers.c', 'query.c',
  'ranges.c', 'sizes.c')
