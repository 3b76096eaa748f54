project('devalloc', 'c',
  version: '0.3.0',
  license: 'MIT',
  meson_version: '>=0.61',
  default_options: ['c_std=gnu11', 'buildtype=release', 'warning_level=2', 'b_ndebug=if-release'],
)

fs = import('fs')
cc = meson.get_compiler('c')

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DDEVALLOC_VERSION="@0@"'.format(meson.project_version()),
  cc.get_supported_arguments('-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla',
                             '-Wformat=2', '-Wundef'),
  language: 'c',
)

public_includes = include_directories('include')
includes = [public_includes, include_directories('src')]
threads_dep = dependency('threads')
dl_dep = cc.find_library('dl', required: false)

# The toolkit gives headers and nvcc. Nothing that is installed links to it.
cuda_home = ''
if not get_option('cuda').disabled() and not (meson.is_subproject() and get_option('cuda').auto())
  cuda_home = get_option('toolkit')
  if cuda_home == '' and get_option('wheel')
    # pip has installed the headers that pyproject.toml asks for, unless build isolation is off.
    cuda_home = run_command(import('python').find_installation(), '-c',
      'from importlib.metadata import distribution as d; print(d("nvidia-cuda-crt").locate_file("nvidia/cu13"))',
      check: false).stdout().strip()
  endif
  if cuda_home == ''
    cuda_home = run_command('scripts/find-cuda', check: false).stdout().strip()
  elif not fs.exists(cuda_home / 'include/cuda.h')
    error('the toolkit has no include/cuda.h: ' + cuda_home)
  endif
endif
have_cuda = get_option('cuda').require(cuda_home != '',
  error_message: 'no CUDA toolkit of version 13 or newer found; set -Dtoolkit or run scripts/setup').allowed()

private_library = {'include_directories': includes, 'dependencies': [threads_dep, dl_dep],
                   'gnu_symbol_visibility': 'hidden', 'pic': true, 'build_by_default': false}

# Each folder uses only those before it. The first six know no CUDA.
foreach folder : ['base', 'heap', 'settings', 'arena', 'process', 'stats']
  subdir('src' / folder)
endforeach
lower_layers = [stats, process, arena, settings, base, heap_core]

have_command = false
if have_cuda
  cuda_dep = declare_dependency(compile_args: ['-isystem', cuda_home / 'include'])
  nvcc = find_program(cuda_home / 'bin/nvcc', required: false)

  # Where nvcc.found(), a CUDA program is
  #   custom_target('x', input: 'x.cu', output: 'x', kwargs: nvcc_program)
  # or, with more flags, `kwargs: nvcc_program + {'command': nvcc_shared + [...]}`.
  # It finds the toolkit's runtime by RUNPATH, which LD_LIBRARY_PATH overrides for simulation.
  nvcc_static = [
    nvcc, '-O2', '-std=c++17', '-Xcompiler', '-Wall,-Wextra',
    get_option('werror') ? ['-Werror', 'all-warnings'] : [],
    '-I', meson.project_source_root() / 'include', '-I', meson.project_source_root() / 'tests',
    '-MD', '-MF', '@DEPFILE@', '-o', '@OUTPUT@', '@INPUT@',
  ]
  nvcc_shared = nvcc_static + [
    '-cudart', 'shared', '-Xlinker', '--enable-new-dtags,-rpath,' + cuda_home / 'lib64',
  ]
  nvcc_program = {'command': nvcc_shared, 'depfile': '@PLAINNAME@.d', 'build_by_default': false}

  foreach folder : ['driver', 'tracking', 'profile', 'ledger', 'checks', 'pool', 'compat', 'shim', 'sim']
    subdir('src' / folder)
  endforeach

  # A wheel cannot ask for a system package, so its command gets a copy of Jansson.
  jansson_dep = dependency('jansson', static: get_option('wheel'), required: false)
  have_command = jansson_dep.found()
  if not have_command
    # The preloaded library is of use without the command, so this stops only a native build that
    # asked for everything.
    no_jansson = 'the devalloc command needs Jansson: install pkg-config and libjansson-dev (jansson-devel on RHEL)'
    if get_option('cuda').enabled() and not meson.is_cross_build()
      error(no_jansson)
    endif
    warning(no_jansson)
    command = disabler()
  endif
endif

subdir('src/cli')
if have_cuda
  subdir('tests/conformance/program')
endif

if get_option('wheel')
  subdir('python')
elif not meson.is_subproject()
  subdir('examples')
  subdir('bench')
  # A cross build runs only tests of whole processes, under an emulator, and needs no Check.
  check_dep = dependency('check', required: meson.is_cross_build() ? false : get_option('tests'))
  if check_dep.found() or (meson.is_cross_build() and get_option('tests').enabled())
    subdir('tests')
  endif
endif

summary('CUDA toolkit', have_cuda ? cuda_home : 'none: building the heap library only')
