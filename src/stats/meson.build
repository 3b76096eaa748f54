stats_sources = files('accounting.c', 'advice.c', 'reading.c', 'segment.c',
  'shared.c', 'stats.c', 'stats_json.c', 'stats_table.c', 'trace_writer.c')
stats = static_library('stats', stats_sources, kwargs: private_library)
