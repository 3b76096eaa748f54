test('record-reader',
  executable('test_reader', 'test_reader.c', dependencies: suite_dep,
    link_with: [trace_reader, heap_core], build_by_default: false),
  suite: 'unit', timeout: 600)

writer = executable('writer', 'writer.c', include_directories: includes,
  link_with: [record, arena, base, heap_core], dependencies: threads_dep, build_by_default: false)
test('record-writers', python, args: files('test_writers.py'), env: process_env, depends: writer,
  timeout: 600)
