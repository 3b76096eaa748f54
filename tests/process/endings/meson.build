# Linked to the simulated driver by name alone.
endings_options = {'dependencies': [cuda_dep, threads_dep], 'link_depends': sim_driver,
                   'export_dynamic': true, 'build_by_default': false}
endings_link_args = ['-Lsrc/sim', '-l:libcuda.so.1']
endings_program = executable('program', 'program.c', link_args: endings_link_args,
  kwargs: endings_options)

endings_tests = {'ways': [], 'harm': [], 'kinds': [], 'top': [], 'launchers': [], 'watcher': [],
                 'first_process': [], 'pipes': []}
if get_option('b_sanitize') == 'none' and cc.get_id() == 'gcc'
  endings_tests += {'sanitizer': [executable('sanitized', 'program.c', c_args: '-fsanitize=address',
    link_args: endings_link_args + '-fsanitize=address', kwargs: endings_options)]}
endif

foreach name, needs : endings_tests
  test('endings-' + name, unittest, args: files('test_@0@.py'.format(name)), env: process_env,
    depends: [endings_program, shim, command] + needs, timeout: 300,
    suite: name == 'pipes' ? 'full' : [])
endforeach
