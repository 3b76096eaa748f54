jansson_dep = dependency('jansson')

# The command finds its libraries by this path, so an installed tree can be moved.
bindir_parts = (get_option('prefix') / get_option('bindir')).split('/')
libdir_parts = (get_option('prefix') / get_option('libdir')).split('/')
shared_parts = 0
way_up = []
foreach part : bindir_parts
  if way_up.length() == 0 and libdir_parts.get(shared_parts, '/') == part
    shared_parts += 1
  else
    way_up += '..'
  endif
endforeach
way_down = []
foreach index : range(shared_parts, libdir_parts.length())
  way_down += libdir_parts[index]
endforeach

page = custom_target('page', output: 'page.c',
  input: ['page/report.html', 'page/report.css', 'page/parts.js', 'page/charts.js', 'page/report.js'],
  command: [find_program('page/embed.py'), '@OUTPUT@', '@INPUT0@'])

command = executable('devalloc',
  'address_map.c', 'command.c', 'comparison.c', 'doctor.c', 'doctor_driver.c', 'doctor_program.c',
  'driver_calls.c', 'findings.c', 'fixed_arena.c', 'installation.c', 'json.c', 'main.c', 'memory.c',
  'paper_device.c', 'picture.c', 'playback.c', 'program.c', 'progress.c', 'ranks.c', 'recording.c',
  'replay.c', 'report.c', 'run.c', 'self_test.c', 'shortlist.c', page,
  c_args: ['-DLIBDIR="@0@"'.format(get_option('prefix') / get_option('libdir')),
           '-DBINDIR_TO_LIBDIR="@0@"'.format('/'.join(way_up + way_down))],
  include_directories: includes, link_with: [trace_reader, arena, base, heap_core],
  dependencies: [cuda_dep, jansson_dep, threads_dep, dl_dep], install: true)

# For a prefix with a space in it: see da_use_shim().
install_symlink('libdevalloc.so', pointing_to: '../libdevalloc.so',
  install_dir: get_option('libdir') / 'devalloc')

install_man(configure_file(input: 'devalloc.1.in', output: 'devalloc.1',
  configuration: {'VERSION': meson.project_version()}))
install_data('completion.bash', rename: 'devalloc',
  install_dir: get_option('datadir') / 'bash-completion/completions')
