# NVIDIA's own driver library and tools. The program is linked to the driver by name alone.
routes = executable('routes', 'routes.c', include_directories: include_directories('..'),
  dependencies: [cuda_dep, dl_dep], link_args: ['-Lsrc/sim', '-l:libcuda.so.1'],
  link_depends: sim_driver, build_by_default: false)

foreach name : ['driver', 'tools']
  test('nvidia-' + name, unittest, args: files('test_@0@.py'.format(name)), env: preload_env,
    depends: [shim, command, routes], suite: ['tools', 'full'], timeout: 1800)
endforeach
