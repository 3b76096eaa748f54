# What the heap library needs: plain C with no operating system behind it.
portable_base_sources = files('host.c', 'name.c', 'slabs.c', 'tree.c')

# Link it with heap_core, which holds the portable part and the strategies' names.
base = static_library('base',
  'amount.c', 'elf_file.c', 'loader.c', 'lock.c', 'message.c', 'numa.c', 'pages.c', 'pairs.c', 'path.c',
  'settings.c',
  include_directories: includes, gnu_symbol_visibility: 'hidden', pic: true,
  dependencies: [threads_dep, dl_dep], build_by_default: false)
