command_sources += files('address_map.c', 'changes.c', 'chart_data.c', 'folded.c', 'frames.c',
  'gate.c', 'growth.c', 'inputs.c', 'line_charts.c', 'lines.c', 'page.c', 'pprof.c', 'processes.c',
  'profile.c', 'ranks.c', 'report.c', 'sections.c', 'statistics.c', 'text.c', 'trace_profile.c',
  '../../profile/history.c', '../../profile/short_function.c')
command_sources += custom_target('page', output: 'page_text.c',
  input: ['page/report.html', 'page/report.css', 'page/parts.js', 'page/charts.js',
          'page/lines.js', 'page/flame.js', 'page/ranks.js', 'page/trace.js', 'page/report.js'],
  command: [find_program('page/embed.py'), '@OUTPUT@', '@INPUT0@'])
