ucx_home =  meson.project_source_root() / '.deps/ucx/libucx'
ucx_programs = []
# UCX replaces mmap and its relatives, and so do the sanitizers.
if fs.is_dir(ucx_home) and get_option('b_sanitize') == 'none'
  ucx_programs += executable('ucx', 'ucx.c', ways_in, link_with: simulated,
    c_args: ['-isystem', ucx_home / 'include'],
    link_args: [ucx_home / 'lib/libucp.so', ucx_home / 'lib/libucm.so',
                '-Wl,--allow-shlib-undefined'],
    kwargs: preload_program)
endif

test('clients-ucx', unittest, args: files('test_ucx.py'), env: preload_env,
  depends: [shim, simulated, ucx_programs], suite: 'full', timeout: 600)
