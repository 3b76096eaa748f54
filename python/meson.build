# The contents of the wheel. pip installs it as an ordinary prefix, with the command in bin/ and the
# libraries in lib/, so the command is the same program and finds them in the usual way.
# meson-python puts what is installed in datadir at the root of that prefix.
prefix_root = get_option('datadir')

wheel_command = custom_target('command', input: command, output: 'devalloc',
  command: ['cp', '@INPUT@', '@OUTPUT@'],
  install: true, install_dir: get_option('bindir'), install_tag: 'wheel')

# A wheel cannot hold a link, so lib/devalloc/libdevalloc.so is a copy.
copy_libraries = [
  'install -Dt "$0" "$1"',
  'install -Dt "$0/devalloc" "$1"',
  'install -Dt "$0/devalloc" "$2"',
  'shift 2',
  'install -Dt "$0/devalloc/sim" "$@"',
]
wheel_libraries = custom_target('libraries', output: 'lib',
  input: [shim, conformance, sim_driver, sim_runtime],
  command: ['sh', '-c', ' && '.join(copy_libraries), '@OUTPUT@', '@INPUT@'],
  install: true, install_dir: prefix_root, install_tag: 'wheel')

alias_target('wheel', wheel_command, wheel_libraries)

install_subdir('devalloc', exclude_directories: '__pycache__',
  install_dir: import('python').find_installation().get_install_dir(), install_tag: 'wheel')
install_data('../include/devalloc/devalloc.h',
  install_dir: prefix_root / 'include/devalloc', install_tag: 'wheel')

# The command holds a copy of Jansson, whose licence asks for this.
jansson_notice = '/usr/share/doc/libjansson-dev/copyright'
if fs.exists(jansson_notice)
  install_data(jansson_notice, rename: 'jansson-copyright',
    install_dir: prefix_root / 'share/doc/devalloc', install_tag: 'wheel')
endif
