/* Host memory for records, counted. */
#pragma once

#include <devalloc/heap.h>

struct da_host {
    struct devalloc_host_memory memory;
    _Atomic size_t bytes; /* outstanding */
};

/* `memory` is copied; NULL means malloc and free. */
struct da_host da_host_start(const struct devalloc_host_memory *memory);

/*
 * Not zeroed; NULL when there is none. In the shim each call maps whole pages, so small records
 * come from a da_slabs instead.
 */
void *da_host_allocate(struct da_host *host, size_t size);

/* `size` is the one allocated. NULL does nothing. */
void da_host_release(struct da_host *host, void *memory, size_t size);
