command_sources += files('address_map.c', 'chart_data.c', 'formats.c', 'inputs.c', 'profile.c',
  'ranks.c', 'report.c', 'statistics.c', 'top_blocks.c')

command_sources += custom_target('page', output: 'page.c',
  input: ['page/report.html', 'page/report.css', 'page/parts.js', 'page/charts.js',
          'page/flame.js', 'page/ranks.js', 'page/trace.js', 'page/report.js'],
  command: [find_program('page/embed.py'), '@OUTPUT@', '@INPUT0@'])
