heap_sources = portable_base_sources + files(
  'blocks.c', 'blocks_check.c', 'heap.c', 'inspect.c', 'segregated_fit.c', 'strategies.c',
  'table.c', 'tlsf.c',
)

# The copy inside the shim and the command, which exports nothing.
heap_core = static_library('heap-core', heap_sources, c_args: '-DDEVALLOC_HEAP_PRIVATE',
  include_directories: includes, gnu_symbol_visibility: 'hidden', pic: true,
  build_by_default: false)
