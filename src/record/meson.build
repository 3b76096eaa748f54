# The writers, which live in the shim. Link them with arena, base and heap_core.
record = static_library('record',
  'environment.c', 'forks.c', 'launch.c', 'once.c', 'output.c', 'own_stack.c', 'process.c',
  'reading.c', 'record.c', 'segment.c', 'stats.c', 'stats_json.c', 'stats_table.c',
  'trace_writer.c', 'watch.c',
  include_directories: includes, gnu_symbol_visibility: 'hidden', pic: true,
  dependencies: threads_dep, build_by_default: false)

subdir('read')
