foreach name : ['kernels', 'libgomp']
  test('clients-offload-' + name, unittest, args: files('test_@0@.py'.format(name)),
    env: process_env + {'TEST_TOOLKIT': cuda_home}, depends: [shim, simulated],
    suite: ['clients', 'full'], timeout: 1800)
endforeach
