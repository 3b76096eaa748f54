/*
 * Host memory straight from the kernel. The shim uses no other: a program's malloc may be its own,
 * and may call CUDA. Thread-safe; errno is left alone.
 */
#pragma once

#include "base/slabs.h"

/* Maps `size` zeroed bytes, or returns NULL. */
void *da_pages_allocate(size_t size);
void da_pages_release(void *memory, size_t size);

extern struct da_host da_pages DA_HIDDEN;

/* As da_slabs_take(), for slabs that start zeroed and take their memory from da_pages. */
void *da_pages_record(struct da_slabs *slabs, size_t record_size);
