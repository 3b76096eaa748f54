test_support = static_library('test-support', 'main.c', 'random.c', 'failing_host.c',
  include_directories: includes, dependencies: check_dep, build_by_default: false)

# A Check suite is one executable that defines test_suite() and uses this.
suite_dep = declare_dependency(
  link_with: test_support,
  include_directories: [includes, include_directories('..')],
  dependencies: [check_dep, threads_dep],
)
