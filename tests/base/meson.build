foreach name : ['settings', 'tree']
  test('base-' + name,
    executable('test_' + name, 'test_@0@.c'.format(name),
      link_with: [base, heap_core], dependencies: suite_dep, build_by_default: false),
    suite: 'unit')
endforeach
