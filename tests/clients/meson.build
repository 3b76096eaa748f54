client_tests = {
  'python': [],
  'libraries': spy,
  'variants': spy,
  'mpi': [],
  'ffmpeg': [],
  'threads': executable('threads', 'threads.c', '../support/random.c', link_with: simulated,
    kwargs: preload_program),
}

mpi_dep = dependency('ompi-c', required: false)
if mpi_dep.found()
  client_tests += {'mpi': executable('ranks', 'ranks.c', link_with: sim_runtime,
    kwargs: preload_program + {'dependencies': [cuda_dep, mpi_dep.as_system()]})}
endif

if nvcc.found()
  client_tests += {'containers': custom_target('containers', input: 'containers.cu',
    output: 'containers', kwargs: nvcc_program)}
endif

suites = {'variants': 'clients', 'threads': ['clients', 'threads']}
foreach name, needs : client_tests
  test('clients-' + name, unittest, args: files('test_@0@.py'.format(name)),
    env: preload_env + {'TEST_TOOLKIT': cuda_home}, depends: [shim, simulated, needs],
    suite: suites.get(name, ['clients', 'full']), timeout: 1200)
endforeach

subdir('offload')
