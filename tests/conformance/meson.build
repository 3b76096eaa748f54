failing_mmap = shared_module('failing-mmap', 'failing_mmap.c',
  dependencies: dl_dep, build_by_default: false)

conformance_needs = [conformance, failing_mmap, shim, command]

foreach part : ['same', 'promises', 'policy', 'waiting', 'kinds', 'ipc', 'faults', 'refusals', 'manual']
  test('conformance ' + part, unittest, args: files('test_@0@.py'.format(part)), env: process_env,
    depends: conformance_needs, suite: 'conformance', timeout: 900)
endforeach

test('conformance on a GPU', python, args: files('hardware.py'),
  env: process_env + {'TEST_CUDA_LIBRARIES': cuda_home / 'lib64'},
  depends: conformance_needs, suite: 'hardware', is_parallel: false, timeout: 0)

# The scenarios in which threads meet, once more on their own for the ThreadSanitizer build.
foreach part, tests : {'same': 'SameTest', 'waiting': 'WaitingTest', 'kinds': 'SameTest'}
  test('conformance threads ' + part, unittest, args: [files('test_@0@.py'.format(part)), tests],
    env: process_env + {'TEST_THREADS': '1', 'TSAN_OPTIONS': 'atexit_sleep_ms=0'},
    depends: conformance_needs, suite: ['threads', 'full'], timeout: 1800)
endforeach
