preload_program = {
  'include_directories': [includes, include_directories('../..')],
  'dependencies': [cuda_dep, dl_dep, threads_dep],
  'build_by_default': false,
}
simulated = [sim_driver, sim_runtime]
preload_env = process_env + {
  'PYTHONPATH': process_env['PYTHONPATH'] + ':' + meson.current_source_dir(),
  'TEST_EMULATOR': meson.get_external_property('emulator', ''),
}

ways_in = files('calls.c')
ways = executable('ways', 'ways.c', ways_in, link_with: simulated, kwargs: preload_program)
steps = executable('steps', 'steps.c', link_with: sim_runtime, kwargs: preload_program)
newest = executable('newest', 'newest.c', link_with: sim_driver, kwargs: preload_program)
look_ups = executable('look_ups', 'look_ups.c', kwargs: preload_program)
spy = shared_module('spy', 'spy.c', kwargs: preload_program)
# Optimised in every build, for the sake of its tail calls.
plugin = shared_module('plugin', 'plugin.c', c_args: '-O2', link_with: simulated,
  kwargs: preload_program)

# RTLD_NEXT from a loaded library searches what that library needs, so the first needs the second.
second_marker = shared_library('second_marker', 'marker.c', c_args: '-DMARKER=second_marker',
  kwargs: preload_program)
markers = [
  shared_library('first_marker', 'marker.c', link_with: second_marker,
    c_args: ['-DMARKER=first_marker', '-DNEEDED=second_marker'], kwargs: preload_program),
  shared_library('local_marker', 'marker.c', c_args: '-DMARKER=local_marker',
    kwargs: preload_program),
]

interposers = []
foreach name : ['libc', 'driver', 'runtime', 'faulty', 'dlsym', 'blunt_dlsym']
  interposers += shared_module('interposer_' + name, 'interposer.c', c_args: '-DWRAP_' + name,
    kwargs: preload_program)
endforeach

# The suite `dlsym` is written in C alone, so it also runs in a cross build.
preload_tests = {
  'ways': {'suite': ['preload', 'dlsym'], 'needs': [ways, newest]},
  'dlsym': {'suite': ['preload', 'dlsym'], 'needs': [ways, steps, look_ups, markers, interposers]},
  'library': {'needs': []},
  'plugins': {'needs': plugin},
  'use': {'needs': steps},
}

if get_option('b_sanitize') == 'none'
  sanitized = []
  foreach name : ['address', 'thread']
    sanitized += executable('ways_' + name, 'ways.c', ways_in, link_with: simulated,
      c_args: '-fsanitize=' + name, link_args: '-fsanitize=' + name, kwargs: preload_program)
  endforeach
  preload_tests += {'sanitized': {'needs': sanitized}}
endif

if nvcc.found()
  malloc_large_static = custom_target('malloc_large_static', input: '../../../examples/malloc_large.cu',
    output: 'malloc_large_static', kwargs: nvcc_program + {'command': nvcc_static})
  preload_tests += {
    'nvcc': {'suite': ['preload', 'full'],
             'needs': [malloc_large, malloc_large_static, spy, interposers]},
  }
endif

foreach name, each : preload_tests
  test('preload-' + name, unittest, args: files('test_@0@.py'.format(name)), env: preload_env,
    depends: [shim, simulated, each['needs']], suite: each.get('suite', 'preload'), timeout: 600)
endforeach
