# What the heap library needs: plain C with no operating system behind it.
portable_base_sources = files('directory.c', 'host.c', 'name.c', 'slabs.c', 'table.c', 'tree.c')

# Link it with heap_core, which holds the portable part.
base_sources = files('buffer.c', 'catalog.c', 'elf_file.c', 'loader.c', 'lock.c', 'message.c',
  'numa.c', 'pages.c')
base = static_library('base', base_sources, kwargs: private_library)
