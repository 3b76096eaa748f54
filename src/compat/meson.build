compat_sources = files('available.c', 'hints.c', 'ipc.c', 'ipc_handles.c', 'mapped.c', 'peers.c',
  'pitch.c', 'query.c', 'ranges.c')
