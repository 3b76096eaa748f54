install_tests = {'prefix': [], 'deb': [], 'pip': [], 'wheel': bench_programs}
foreach name, needs : install_tests
  test('install-' + name, unittest, args: files('test_@0@.py'.format(name)),
    env: process_env + {'TEST_TOOLKIT': cuda_home},
    depends: [nvcc.found() ? malloc_large : [], needs], suite: ['install', 'full'],
    priority: 1, timeout: 1200)
endforeach
