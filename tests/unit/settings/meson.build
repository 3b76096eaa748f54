test('settings',
  executable('test_settings', 'test_settings.c',
    link_with: lower_layers, dependencies: suite_dep, build_by_default: false),
  suite: 'unit', timeout: 600)
