/* The kinds of memory that a program can get from the driver. */
#pragma once

#include <stddef.h>

enum da_kind {
    DA_KIND_DEVICE,         /* cuMemAlloc */
    DA_KIND_PINNED,         /* cuMemHostAlloc, cuMemAllocHost */
    DA_KIND_MANAGED,        /* cuMemAllocManaged */
    DA_KIND_STREAM_ORDERED, /* cuMemAllocAsync */
    DA_KIND_MAPPED,         /* cuMemCreate */
    DA_KINDS,

    /* These take up a device too. Only its balance counts them. */
    DA_KIND_IDLE_IN_POOLS = DA_KINDS, /* what stream-ordered pools have beyond their live blocks */
    DA_KIND_GRAPH,
    DA_KIND_ARRAY,
    DA_CHARGED_KINDS
};

/* The most devices that a process or a trace may have. */
#define DA_MOST_DEVICES 1024

/* An arena can serve the first three. */
#define DA_POOLED_KINDS (DA_KIND_MANAGED + 1)

/* As in settings, statistics and traces. NULL past the last. */
static inline const char *da_kind_name(size_t kind)
{
    static const char *const names[] = {"device", "pinned", "managed", "stream_ordered", "mapped"};
    return kind < DA_KINDS ? names[kind] : NULL;
}

/* As in a sentence, before "memory". */
static inline const char *da_kind_in_words(enum da_kind kind)
{
    static const char *const words[DA_CHARGED_KINDS] = {
        "device", "pinned", "managed", "stream-ordered", "mapped", "idle stream-ordered",
        "graph",  "array"};
    return words[kind];
}
