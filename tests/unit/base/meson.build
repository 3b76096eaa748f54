test('base-tree',
  executable('test_tree', 'test_tree.c',
    link_with: lower_layers, dependencies: suite_dep, build_by_default: false),
  suite: 'unit', timeout: 600)
test('base-table',
  executable('test_table', 'test_table.c',
    link_with: lower_layers, dependencies: suite_dep, build_by_default: false),
  suite: 'unit', timeout: 600)
