make_trace = executable('make_trace', 'make_trace.c', include_directories: includes,
  link_with: lower_layers, dependencies: threads_dep, build_by_default: false)
benchmark('long-trace', find_program('long_trace.py'), args: [command, make_trace], timeout: 600)
benchmark('large-snapshot', find_program('large_snapshot.py'), args: command, timeout: 600)
benchmark('python-frames', find_program('python_frames.py'), args: meson.project_build_root(),
  depends: [shim, sim_runtime], timeout: 600)
benchmark('growth-errors', find_program('growth_errors.py'), args: command,
  depends: [shim, sim_runtime], timeout: 1800)
benchmark('profile-writing', find_program('profile_writing.py'), args: command,
  depends: [shim, sim_runtime], timeout: 600)
