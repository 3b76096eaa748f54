framework_tests = {
  'module': [],
  'numba': 'full',
  'torch': 'full',
}
foreach name, suite : framework_tests
  test('frameworks-' + name, unittest, args: files('test_@0@.py'.format(name)), env: process_env,
    depends: [shim, command, simulated], suite: suite, timeout: 1800)
endforeach
