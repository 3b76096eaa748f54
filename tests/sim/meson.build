test('simulated device',
  executable('test-device', 'test_device.c',
    dependencies: [suite_dep, cuda_dep], link_with: sim_driver, build_by_default: false),
  env: {'DEVALLOC_SIM_MEMORY': '80G', 'LD_LIBRARY_PATH': meson.project_build_root() / 'src/sim'},
  suite: 'unit')

test('simulated device settings', python, args: files('test_settings.py'), env: process_env,
  depends: [sim_driver, sim_runtime])
