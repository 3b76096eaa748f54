wrapper = shared_library('wrapper', 'wrapper.c', kwargs: preload_program)
wrapped_options = preload_program + {'link_args': '-Wl,--no-as-needed', 'override_options': 'b_asneeded=false'}
wrapped = [
  executable('wrapper_first', 'program.c', link_with: [wrapper, simulated], kwargs: wrapped_options),
  executable('wrapper_last', 'program.c', link_with: [simulated, wrapper], kwargs: wrapped_options +
    {'link_args': ['-Wl,--no-as-needed,tests/process/wrappers/libwrapper.so']}),
  executable('unwrapped', 'program.c', link_with: simulated, kwargs: wrapped_options),
  shared_module('wrapped', 'program.c', link_with: [wrapper, simulated], kwargs: wrapped_options),
  shared_module('unwrapped', 'program.c', link_with: simulated, kwargs: wrapped_options),
]
stand_in = shared_module('stand_in', 'stand_in.c', link_depends: sim_driver,
  link_args: ['-Wl,--no-as-needed', '-Lsrc/sim', '-l:libcuda.so.1'], kwargs: preload_program)
test('wrappers', unittest, args: files('test_wrappers.py'), env: preload_env,
  depends: [shim, wrapped, stand_in, ways], suite: ['preload', 'dlsym'], timeout: 600)
