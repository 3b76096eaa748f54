foreach name : ['prefix', 'deb', 'pip', 'wheel']
  test('install-' + name, python, args: files('test_@0@.py'.format(name)),
    env: process_env + {'TEST_TOOLKIT': cuda_home},
    depends: nvcc.found() ? malloc_large : [], suite: ['install', 'full'], timeout: 1200)
endforeach
