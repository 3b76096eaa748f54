/*
 * Host memory straight from the kernel. The shim uses no other: a program's malloc may be its own,
 * and may call CUDA. Thread-safe; errno is left alone.
 */
#pragma once

#include <devalloc/heap.h>

/* Zeroed, or NULL. */
void *da_pages_allocate(size_t size);
void da_pages_release(void *memory, size_t size);

extern const struct devalloc_host_memory da_pages;
