heap_sources = portable_base_sources + files(
  # The public calls
  'heap.c', 'inspect.c', 'strategies.c',
  # The structures
  'blocks.c', 'blocks_check.c', 'buddies.c', 'buddies_check.c', 'classes.c', 'hal.c',
  # The strategies
  'bitmask.c', 'buddy.c', 'double_buddy.c', 'hybrid.c', 'segregated_fit.c', 'sequential.c',
  'simple_segregated.c', 'tlsf.c',
)

# The copy inside the shim and the command, which exports nothing.
heap_core = static_library('heap-core', heap_sources, c_args: '-DDEVALLOC_HEAP_PRIVATE',
  kwargs: private_library)

# Programs link to this. The soname changes only if a public call does.
heap_library = both_libraries('devalloc-heap', heap_sources, include_directories: includes,
  gnu_symbol_visibility: 'hidden', version: meson.project_version(), soversion: '0', install: true)
install_headers('../../include/devalloc/heap.h', subdir: 'devalloc')
import('pkgconfig').generate(heap_library, name: 'devalloc-heap',
  description: 'Allocators for memory that the host cannot touch')

heap_dep = declare_dependency(
  include_directories: public_includes,
  link_with: (get_option('default_library') == 'static' ? heap_library.get_static_lib()
                                                        : heap_library.get_shared_lib()),
)
meson.override_dependency('devalloc-heap', heap_dep)
