foreach part : ['device', 'host_memory', 'pools']
  test('simulated ' + part.replace('_', ' '),
    executable('test-' + part, 'test_@0@.c'.format(part),
      dependencies: [suite_dep, cuda_dep], link_with: sim_driver, build_by_default: false),
    env: {'DEVALLOC_SIM_MEMORY': '80G', 'LD_LIBRARY_PATH': meson.project_build_root() / 'src/sim'},
    suite: 'unit')
endforeach

test('simulated device settings', unittest, args: files('test_settings.py'), env: process_env,
  depends: [sim_driver, sim_runtime])
