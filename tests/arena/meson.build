foreach name : ['growth', 'keep', 'model', 'paging', 'room']
  test('arena-' + name,
    executable('test_' + name, 'test_@0@.c'.format(name), 'fixture.c',
      link_with: [arena, base, heap_core], dependencies: suite_dep, build_by_default: false),
    suite: 'unit', timeout: 300)
endforeach
