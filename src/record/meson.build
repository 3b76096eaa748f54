# The writers, which live in the shim. Link them with base and heap_core.
record = static_library('record', 'launch.c', 'output.c', 'stats.c', 'trace_writer.c',
  include_directories: includes, gnu_symbol_visibility: 'hidden', pic: true,
  dependencies: threads_dep, build_by_default: false)

# Link it with heap_core.
trace_reader_sources = files('csv.c', 'live_blocks.c', 'trace_reader.c', 'values.c')
trace_reader = static_library('trace-reader', trace_reader_sources,
  include_directories: includes, build_by_default: false)
