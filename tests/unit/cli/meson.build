test('cli-trace-reader',
  executable('test_trace_reader', 'test_trace_reader.c',
    link_with: [trace_reader, base, heap_core], dependencies: suite_dep, build_by_default: false),
  suite: 'unit', timeout: 600)
test('profile-history',
  executable('test_history', 'test_history.c', '../../../src/profile/history.c',
    dependencies: suite_dep, build_by_default: false),
  suite: 'unit', timeout: 600)
