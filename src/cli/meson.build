subdir('trace')

if not have_command
  subdir_done()
endif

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

command_sources = files('main.c',
  'common/child.c', 'common/command.c', 'common/file.c', 'common/help.c', 'common/installation.c',
  'common/json.c', 'common/memory.c', 'common/program.c', 'common/progress.c',
  'compare/compare.c', 'compare/evidence.c', 'compare/input.c', 'compare/times.c',
  'compare/verdict.c', 'compare/ways.c',
  'doctor/doctor.c', 'doctor/examine_driver.c', 'doctor/examine_program.c', 'doctor/findings.c',
  'doctor/scenarios.c', 'doctor/self_test.c',
  'playback/comparison.c', 'playback/comparison_json.c', 'playback/fixed_arena.c',
  'playback/model_device.c', 'playback/playback.c', 'playback/stored_trace.c', 'replay/replay.c',
  'top/keyboard.c', 'top/survey.c', 'top/top.c', 'top/views.c')
subdir('report')
subdir('run')

command = executable('devalloc', command_sources,
  c_args: ['-DLIBDIR="@0@"'.format(get_option('prefix') / get_option('libdir')),
           '-DBINDIR_TO_LIBDIR="@0@"'.format('/'.join(way_up + way_down))],
  include_directories: includes, link_with: [trace_reader, lower_layers],
  dependencies: [cuda_dep, jansson_dep, threads_dep, dl_dep], install: true)

# For a prefix with a space in it: see da_use_shim().
install_symlink('libdevalloc.so', pointing_to: '../libdevalloc.so',
  install_dir: get_option('libdir') / 'devalloc')

# The command writes its own man page from its tables, so the build must be able to run it.
man_page = []
if meson.can_run_host_binaries()
  man_page = custom_target('man-page', input: 'devalloc.1.in', output: 'devalloc.1',
    command: [command, '--internal-man-page'], feed: true, capture: true,
    install: true, install_dir: get_option('mandir') / 'man1', install_tag: 'man')
else
  warning('the man page is left out: to get it, give the cross file an exe_wrapper')
endif
install_data('completion.bash', rename: 'devalloc',
  install_dir: get_option('datadir') / 'bash-completion/completions')
