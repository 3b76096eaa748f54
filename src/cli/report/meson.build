command_sources += files('address_map.c', 'chart_data.c', 'inputs.c', 'pprof.c', 'profile.c',
  'ranks.c', 'report.c', 'snapshot_holders.c', 'statistics.c')
command_sources += custom_target('page', output: 'page.c',
  input: ['page/report.html', 'page/report.css', 'page/parts.js', 'page/charts.js',
          'page/frames.js', 'page/flame.js', 'page/ranks.js', 'page/trace.js', 'page/report.js'],
  command: [find_program('page/embed.py'), '@OUTPUT@', '@INPUT0@'])
