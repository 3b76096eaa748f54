test('pool-fast-free',
  executable('test_fast_free', 'test_fast_free.c', '../arena/checker.c', '../arena/fixture.c',
    link_with: lower_layers, dependencies: [suite_dep, cuda_dep], build_by_default: false),
  suite: 'unit', timeout: 600)
