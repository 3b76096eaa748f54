# The simulated device. Its two libraries have NVIDIA's names, so they are installed where the
# loader never looks by itself.
sim_library = {
  'include_directories': includes,
  'dependencies': [cuda_dep, threads_dep, dl_dep],
  # With this, the headers declare every variant under its own name.
  'c_args': ['-D__CUDA_API_VERSION_INTERNAL'],
  'gnu_symbol_visibility': 'hidden',
  'install': true,
  'install_dir': get_option('libdir') / 'devalloc/sim',
}
# -Bsymbolic: cuGetProcAddress must answer with the driver's own functions, not a preloaded one's.
sim_link_args = ['-Wl,-Bsymbolic', '-Wl,-z,nodelete']

other_calls = custom_target('others.def', output: 'others.def',
  input: ['driver/list_others.py', 'driver/calls.def'], depend_files: cuda_home / 'include/cuda.h',
  command: [find_program('python3'), '@INPUT0@', cuda_home / 'include', '@INPUT1@', '@OUTPUT@'])

sim_driver = shared_library('cuda', other_calls,
  'driver/array.c', 'driver/binary.c', 'driver/capacity.c', 'driver/capture.c', 'driver/context.c',
  'driver/copy.c', 'driver/current.c', 'driver/device.c', 'driver/entry.c', 'driver/event.c',
  'driver/exports.S', 'driver/graph.c', 'driver/graph_memory.c', 'driver/green.c', 'driver/ipc.c',
  'driver/launch.c', 'driver/link.c', 'driver/lookup.c', 'driver/managed.c', 'driver/memory.c',
  'driver/module.c', 'driver/object.c', 'driver/observe.c', 'driver/offload.c', 'driver/pinned.c',
  'driver/pointer.c', 'driver/pool.c', 'driver/settings.c', 'driver/store.c', 'driver/stream.c',
  'driver/transfer.c', 'driver/tree.c', 'driver/vmm.c', 'driver/window.c', 'driver/work.c',
  soversion: 1,
  link_args: sim_link_args + '-Wl,-z,separate-code',
  kwargs: sim_library,
)

sim_runtime = shared_library('cudart',
  'runtime/device.c', 'runtime/entry.c', 'runtime/kernel.c', 'runtime/memory.c',
  soversion: 13,
  link_args: sim_link_args + ('-Wl,--version-script=' + meson.current_source_dir() / 'runtime/exports.map'),
  link_depends: 'runtime/exports.map',
  kwargs: sim_library,
)
