test('compat-ipc-handles',
  executable('test_ipc_handles', 'test_ipc_handles.c', '../../../src/compat/ipc_handles.c',
    link_with: lower_layers, dependencies: [suite_dep, cuda_dep], build_by_default: false),
  suite: 'unit', timeout: 600)
