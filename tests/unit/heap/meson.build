heap_model = static_library('heap-model', 'model.c', dependencies: suite_dep,
  build_by_default: false)

foreach name : ['conformance', 'bad_input', 'policies', 'checker', 'hal']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: suite_dep,
    link_with: [heap_model, heap_core], build_by_default: false)
  test('heap-' + name.replace('_', '-'), program, suite: 'unit', timeout: 600)
endforeach

test('heap-library', unittest, args: files('test_library.py'), env: process_env, suite: 'full',
  timeout: 600)
