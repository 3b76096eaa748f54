writer =  executable('writer', 'writer.c', include_directories: includes,
  link_with: lower_layers, dependencies: threads_dep, build_by_default: false)
test('stats-writers', unittest, args: files('test_writers.py'), env: process_env, depends: writer,
  timeout: 600)
