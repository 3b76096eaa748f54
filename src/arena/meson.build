arena = static_library('arena',
  # The calls
  'arena.c', 'check.c', 'config.c', 'freeing.c', 'query.c',
  # The sources of memory, and what they share
  'native.c', 'paging.c', 'regions.c', 'holding.c', 'placement.c',
  # The parts of paging.c and of regions.c
  'chunks.c', 'groups.c', 'growth.c', 'stock.c',
  # Decisions and structures, which know no arena
  'idle.c', 'index.c', 'keep.c', 'policy.c',
  include_directories: includes, gnu_symbol_visibility: 'hidden', pic: true,
  build_by_default: false)
