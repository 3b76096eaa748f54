cli_test_needs = [
  command, man_page, shim, sim_driver, sim_runtime, conformance, situations, profiled_program,
  executable('threads', 'threads.c', dependencies: [cuda_dep, threads_dep], link_with: sim_driver,
    build_by_default: false),
  executable('kinds', 'kinds.c', dependencies: cuda_dep, link_with: sim_driver,
    build_by_default: false),
  executable('subject', 'subject.c', dependencies: cuda_dep, link_with: sim_driver,
    build_by_default: false),
  executable('fully_static', 'empty.c', link_args: '-static', build_by_default: false,
    override_options: ['b_sanitize=none']),
]
static_runtime = []
if nvcc.found()
  cli_test_needs += malloc_large
  static_runtime = custom_target('static_runtime', input: '../../examples/malloc_large.cu',
    output: 'static_runtime', kwargs: nvcc_program + {'command': nvcc_static + ['-Xlinker', '-s']})
endif

# Each is a file, and the classes in it if not all.
quick_cli_tests = {
  'run': files('test_run.py'),
  'replay': [files('test_replay.py'), 'RecordedRuns', 'Traces'],
  'snapshots': files('test_snapshots.py'),
  'report': [files('test_report.py'), 'Data'],
  'doctor': files('test_doctor.py'),
  'compare': [files('test_compare.py'), 'Differences', 'Ways'],
  'compare-programs': [files('test_compare.py'), 'Programs'],
  'manuals': files('test_manuals.py'),
}
foreach name, arguments : quick_cli_tests
  test('cli-' + name, unittest, args: arguments, env: process_env, depends: cli_test_needs,
    timeout: 600)
endforeach

slow_cli_tests = {
  'replay-limits': [files('test_replay.py'), 'Limits'],
  'report-browser': [files('test_report.py'), 'Browser'],
  'compare-times': [files('test_compare.py'), 'Gains', 'Results', 'Stubborn'],
  'full-doctor': files('test_full_doctor.py'),
  'static-runtime': files('test_static_runtime.py'),
}
foreach name, arguments : slow_cli_tests
  test('cli-' + name, unittest, args: arguments, env: process_env, suite: 'full', timeout: 600,
    depends: [cli_test_needs, name == 'static-runtime' ? static_runtime : []])
endforeach
