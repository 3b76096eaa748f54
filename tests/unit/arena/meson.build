foreach name : ['balance', 'bound', 'freeing', 'growth', 'keep', 'model', 'overhead', 'paging', 'policy',
    'search']
  test('arena-' + name,
    executable('test_' + name, 'test_@0@.c'.format(name), 'checker.c', 'fixture.c',
      'pager.c', 'random_program.c',
      link_with: lower_layers, dependencies: suite_dep, build_by_default: false),
    suite: 'unit', timeout: 300)
endforeach

if have_cuda
  random_client = executable('random-client', 'random_client.c', 'random_program.c',
    dependencies: [cuda_dep, suite_dep], link_with: sim_driver, build_by_default: false)
  test('arena-bound-simulated', unittest, args: files('test_bound.py'), env: process_env,
    depends: [random_client, shim], timeout: 300)
  async_client = executable('async-client', 'async_client.c', dependencies: cuda_dep,
    link_with: sim_driver, build_by_default: false)
  test('arena-stream-ordered', unittest, args: files('test_stream_ordered.py'), env: process_env,
    depends: [async_client, shim], timeout: 300)
endif
