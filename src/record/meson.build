# The writers, which live in the shim. Link them with arena, base and heap_core.
record = static_library('record',
  'forks.c', 'launch.c', 'output.c', 'process.c', 'record.c', 'segment.c', 'stats.c',
  'trace_writer.c',
  include_directories: includes, gnu_symbol_visibility: 'hidden', pic: true,
  dependencies: threads_dep, build_by_default: false)

subdir('read')
