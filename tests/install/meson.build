test('install', python, args: files('test_install.py'),
  env: process_env + {'TEST_TOOLKIT': cuda_home},
  depends: nvcc.found() ? malloc_large : [], suite: ['install', 'full'], timeout: 1200)
