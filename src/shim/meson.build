export_list = meson.current_source_dir() / 'exports.map'

shim_sources = files('api.c', 'contexts.c', 'dlsym.c', 'dlsym_entry.S', 'exports.S', 'frameworks.c',
  'generated.c', 'hooks.c', 'kinds.c', 'lifetime.c', 'memory.c', 'resolver.c', 'runtime.c',
  'wrappers.c')

shim = shared_library('devalloc',
  shim_sources, compat_sources, pool_sources, checks_sources, ledger_sources, profile_sources,
  tracking_sources, driver_sources,
  include_directories: includes,
  dependencies: [cuda_dep, threads_dep, dl_dep],
  link_with: lower_layers,
  gnu_symbol_visibility: 'hidden',
  # Packing two stores into a vector costs the fast paths more instructions than it saves.
  c_args: cc.get_supported_arguments('-fno-tree-slp-vectorize'),
  # Bound at load, so that no hook enters the loader with a lock held; never unloaded, since
  # runtimes keep pointers to the hooks.
  link_args: ['-Wl,--version-script=' + export_list, '-Wl,-Bsymbolic-functions', '-Wl,-z,now',
              '-Wl,-z,relro', '-Wl,-z,nodelete'],
  link_depends: export_list,
  install: true)

install_headers('../../include/devalloc/devalloc.h', subdir: 'devalloc')
