# `devalloc doctor --full` runs this, so it is installed. It is linked to the simulated libraries by
# name alone, with no run path, so that the same binary finds NVIDIA's on a machine with a GPU.
conformance = executable('conformance',
  'main.c', 'steps.c', 'ways.c', 'endless.c',
  'basics.c', 'capture.c', 'capture_scope.c', 'faults.c', 'fitting.c', 'handles.c',
  'host_memory.c', 'ipc.c', 'lifetimes.c', 'managed.c', 'mixture.c', 'order.c', 'pitch.c',
  'pressure.c', 'queries.c', 'refusals.c', 'waiting.c',
  dependencies: [cuda_dep, threads_dep],
  link_args: ['-Lsrc/sim', '-l:libcuda.so.1', '-l:libcudart.so.13', '-Wl,-z,lazy'],
  link_depends: [sim_driver, sim_runtime],
  install: true, install_dir: get_option('libdir') / 'devalloc')
