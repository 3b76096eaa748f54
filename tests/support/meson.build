test_support = static_library('test-support', 'main.c', 'random.c', 'failing_host.c',
  include_directories: includes, dependencies: check_dep, build_by_default: false)

# A Check suite is one executable that defines test_suite() and uses this.
suite_dep = declare_dependency(
  link_with: test_support,
  include_directories: [includes, include_directories('..')],
  dependencies: [check_dep, threads_dep],
)

# A test of whole processes is test(name, unittest, args: files('test_x.py'), env: process_env).
unittest = find_program('run-unittest')
python = find_program('python3')
process_env = {
  'PYTHONPATH': meson.current_source_dir(),
  'PYTHONDONTWRITEBYTECODE': '1',
  'TEST_BUILD_DIR': meson.project_build_root(),
}
