# Link it with heap_core.
trace_reader_sources = files('csv.c', 'live_blocks.c', 'trace_reader.c', 'values.c')
trace_reader = static_library('trace-reader', trace_reader_sources,
  include_directories: includes, build_by_default: false)
