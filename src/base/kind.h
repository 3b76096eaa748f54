/* The kinds of memory that a program can get from the driver. */
#pragma once

#include <stddef.h>

enum da_kind {
    DA_KIND_DEVICE,         /* cuMemAlloc */
    DA_KIND_PINNED,         /* cuMemHostAlloc, cuMemAllocHost */
    DA_KIND_MANAGED,        /* cuMemAllocManaged */
    DA_KIND_STREAM_ORDERED, /* cuMemAllocAsync */
    DA_KIND_MAPPED,         /* cuMemCreate */
    DA_KINDS
};

/* An arena can serve the first three. */
#define DA_POOLED_KINDS (DA_KIND_MANAGED + 1)

/* As in settings, statistics and traces. NULL past the last. */
static inline const char *da_kind_name(size_t kind)
{
    static const char *const names[] = {"device", "pinned", "managed", "stream_ordered", "mapped"};
    return kind < DA_KINDS ? names[kind] : NULL;
}
