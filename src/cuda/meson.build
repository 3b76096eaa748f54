cuda_layer = static_library('cuda-layer',
  'allocate.c', 'capture.c', 'checks.c', 'context.c', 'driver.c', 'free.c', 'ipc.c', 'leaks.c',
  'lifetime.c', 'order.c', 'peers.c', 'pressure.c', 'process.c', 'query.c', 'regions.c',
  'tickets.c', 'vmm.c',
  include_directories: includes, dependencies: [cuda_dep, threads_dep],
  gnu_symbol_visibility: 'hidden', pic: true, build_by_default: false)
