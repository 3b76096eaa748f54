cli_test_needs = [
  command, shim, sim_driver, sim_runtime,
  executable('threads', 'threads.c', dependencies: [cuda_dep, threads_dep], link_with: sim_driver,
    build_by_default: false),
  executable('fully_static', 'empty.c', link_args: '-static', build_by_default: false,
    override_options: ['b_sanitize=none']),
]
if nvcc.found()
  cli_test_needs += [
    malloc_large,
    custom_target('static_runtime', input: '../../examples/malloc_large.cu',
      output: 'static_runtime', kwargs: nvcc_program + {'command': nvcc_static + ['-Xlinker', '-s']}),
  ]
endif

foreach name : ['run', 'replay', 'report', 'doctor', 'manuals']
  test('cli-' + name, python, args: files('test_' + name + '.py'), env: process_env,
    depends: cli_test_needs, timeout: 600)
endforeach
