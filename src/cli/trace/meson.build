# The benchmarks and the fuzzers read traces too. Link it with base and heap_core.
trace_reader_sources = files('input.c', 'stacks.c',
  'trace_reader.c', 'csv/csv_trace.c',
  'csv/header.c', 'csv/rows.c', 'csv/sizes.c', 'csv/times.c',
  'csv/values.c', 'snapshot/objects.c', 'snapshot/pickle.c',
  'snapshot/snapshot.c')
trace_reader = static_library('trace-reader', trace_reader_sources, kwargs: private_library)
