if cc.has_header('valgrind/callgrind.h')
  heap_bench = executable('heap_bench', 'heap_bench.c', include_directories: public_includes,
    link_with: heap_library.get_static_lib(), dependencies: cc.find_library('m', required: false),
    build_by_default: false)
endif
