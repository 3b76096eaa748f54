arena_sources = files('arena.c', 'check.c', 'config.c', 'freeing.c', 'index.c', 'keep.c',
  'placement.c', 'query.c', 'requests.c', 'source.c', 'paged/chunks.c', 'paged/paging.c',
  'regions/groups.c', 'regions/growth.c', 'regions/idle.c', 'regions/policy.c', 'regions/regions.c',
  'regions/store.c')
arena = static_library('arena', arena_sources, kwargs: private_library)
