# Link it with heap_core.
trace_reader_sources = files('input.c', 'live_blocks.c', 'status.c', 'trace_reader.c',
  'csv/csv_trace.c', 'csv/header.c', 'csv/rows.c', 'csv/sizes.c', 'csv/times.c', 'csv/values.c',
  'snapshot/objects.c', 'snapshot/pickle.c', 'snapshot/snapshot.c')
trace_reader = static_library('trace-reader', trace_reader_sources,
  include_directories: includes, build_by_default: false)
