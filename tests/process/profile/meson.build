# Optimised, so that frames have no frame pointer, but with every call left as a call.
profiled = {
  'dependencies': [cuda_dep, dl_dep, threads_dep],
  'link_with': [sim_driver, sim_runtime],
  'override_options': ['optimization=2'],
  'build_by_default': false,
}
keep_calls = ['-fno-optimize-sibling-calls']

profiled_program = executable('program', 'program.c', c_args: keep_calls, kwargs: profiled)
profiled_plugins = [
  shared_module('static_runtime', 'static_runtime.c', c_args: keep_calls, kwargs: profiled),
  shared_module('number_taker', 'number_taker.c', build_by_default: false),
]
long_name = 'x'
foreach doubling : range(11)
  long_name += long_name
endforeach
foreach name, plugin : {
  'first': {'symbol': 'from_first', 'size': 1, 'link': []},
  'other': {'symbol': 'from_other', 'size': 2, 'link': []},
  'stripped': {'symbol': 'hidden', 'size': 3, 'link': ['-s']},
  'long_a': {'symbol': long_name + 'a', 'size': 6, 'link': []},
  'long_b': {'symbol': long_name + 'b', 'size': 7, 'link': []},
  'mangled': {'symbol': '_ZN5model6TensorIfE4loadEmPKc.isra.0', 'size': 4, 'link': []},
}
  profiled_plugins += shared_module(name, 'plugin.c', link_args: plugin['link'],
    c_args: [keep_calls, '-DSYMBOL="@0@"'.format(plugin['symbol']),
             '-DSIZE=@0@'.format(plugin['size'])],
    kwargs: profiled)
endforeach

profile_tests = {'profile': [], 'lines': [], 'python': [], 'text': [], 'growth': [], 'gate': [],
                 'current': 'full', 'pprof': 'full', 'services': 'full'}
foreach name, suite : profile_tests
  test(name == 'profile' ? name : 'profile-' + name, unittest, args: files('test_@0@.py'.format(name)),
    env: process_env, suite: suite, timeout: 600,
    depends: [profiled_program, profiled_plugins, shim, command])
endforeach
