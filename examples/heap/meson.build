# A project of its own. It uses an installed devalloc-heap, or else subprojects/devalloc.
project('heap-example', 'c')

executable('example', 'example.c', dependencies: dependency('devalloc-heap', fallback: 'devalloc'))
