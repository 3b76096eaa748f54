arena = static_library('arena', 'arena.c', 'check.c', 'growth.c', 'index.c', 'paging.c',
  'policy.c', 'serve.c', 'supply.c',
  include_directories: includes, gnu_symbol_visibility: 'hidden', pic: true,
  build_by_default: false)
