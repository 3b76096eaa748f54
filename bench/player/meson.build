# What scripts/bench measures with. It needs the packages that `scripts/setup bench` installs.
rmm_home = meson.project_source_root() / '.deps/rmm'
rmm_folders = [rmm_home / 'librmm/lib64', rmm_home / 'rapids_logger/lib64']
bench_programs = []
if (not have_cuda or meson.is_cross_build() or get_option('b_sanitize') != 'none'
    or not fs.exists(rmm_home / 'installed.txt')
    or not fs.is_dir(cuda_home / 'include/cccl') or not cc.has_header('valgrind/callgrind.h')
    or not add_languages('cpp', native: false, required: false))
  subdir_done()
endif

bench_programs += executable('player',
  'allocator.cpp', 'cub.cpp', 'main.cpp', 'rmm.cpp', 'sampler.cpp', 'trace.c', 'workload.cpp',
  include_directories: includes,
  cpp_args: [
    '-isystem' + cuda_home / 'include/cccl',
    '-isystem' + rmm_home / 'librmm/include',
    '-isystem' + rmm_home / 'rapids_logger/include',
    '-DLIBCUDACXX_ENABLE_EXPERIMENTAL_MEMORY_RESOURCE',
    '-DRMM_LOG_ACTIVE_LEVEL=RAPIDS_LOGGER_LOG_LEVEL_OFF',
  ],
  dependencies: [cuda_dep, threads_dep, dl_dep],
  link_with: [trace_reader, base, heap_core],
  # By RUNPATH, which LD_LIBRARY_PATH overrides for simulation. librmm does not find its logger
  # unless the program has loaded it.
  link_args: [
    '-Wl,--enable-new-dtags,--no-as-needed', cuda_home / 'lib64/libcudart.so',
    rmm_folders[0] / 'librmm.so', rmm_folders[1] / 'librapids_logger.so',
  ],
  build_rpath: ':'.join(rmm_folders + [cuda_home / 'lib64']),
  override_options: ['cpp_std=c++17'],
  build_by_default: false)

bench_programs += executable('look_up', 'look_up.c', dependencies: dl_dep, build_by_default: false)
bench_programs += [shim, sim_driver, sim_runtime]
alias_target('bench-programs', bench_programs)
