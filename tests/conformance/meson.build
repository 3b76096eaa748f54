# It is linked to the simulated libraries by name alone, with no run path, so that the same binary
# finds NVIDIA's on a machine with a GPU.
conformance = executable('conformance',
  'main.c', 'steps.c', 'ways.c', 'endless.c',
  'basics.c', 'capture.c', 'capture_scope.c', 'faults.c', 'fitting.c', 'handles.c',
  'host_memory.c', 'ipc.c', 'lifetimes.c', 'managed.c', 'mixture.c', 'order.c', 'pitch.c',
  'pressure.c', 'queries.c', 'waiting.c',
  dependencies: [cuda_dep, threads_dep],
  link_args: ['-Lsrc/sim', '-l:libcuda.so.1', '-l:libcudart.so.13'],
  link_depends: [sim_driver, sim_runtime],
  build_by_default: false)

failing_mmap = shared_module('failing-mmap', 'failing_mmap.c',
  dependencies: dl_dep, build_by_default: false)

conformance_needs = [conformance, failing_mmap, shim, command]

foreach part : ['same', 'promises', 'policy', 'waiting', 'kinds', 'ipc', 'faults', 'manual']
  test('conformance ' + part, python, args: files('test_@0@.py'.format(part)), env: process_env,
    depends: conformance_needs, suite: 'conformance', timeout: 900)
endforeach

test('conformance on a GPU', python, args: files('hardware.py'),
  env: process_env + {'TEST_CUDA_LIBRARIES': cuda_home / 'lib64'},
  depends: conformance_needs, suite: 'hardware', is_parallel: false, timeout: 0)

# The scenarios in which threads meet, once more on their own for the ThreadSanitizer build.
racing = ['-k', 'thread', '-k', 'dying', '-k', 'as_it_dies', '-k', 'race', '-k', 'holds_up']
foreach part : ['same', 'waiting', 'kinds']
  test('conformance threads ' + part, python, args: [files('test_@0@.py'.format(part)), racing],
    env: process_env + {'TSAN_OPTIONS': 'atexit_sleep_ms=0'}, depends: conformance_needs,
    suite: ['threads', 'full'], timeout: 900)
endforeach
