arena_sources = files('arena.c', 'balance.c', 'bound.c', 'check.c', 'config.c', 'freeing.c', 'index.c',
  'keep.c', 'placement.c', 'query.c', 'requests.c', 'room.c',
  'source.c', 'paged/chunks.c', 'paged/paging.c',
  'regions/growth.c', 'regions/regions.c', 'regions/store.c')
arena = static_library('arena', arena_sources, kwargs: private_library)
