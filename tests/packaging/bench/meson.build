test('benchmark', unittest, args: files('test_bench.py'), depends: bench_programs, timeout: 600,
  suite: 'full',
  env: process_env + {'TEST_BENCH_BUILT': bench_programs.length() > 0 ? '1' : ''})
