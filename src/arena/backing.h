/* Where an arena gets its memory. */
#ifndef DEVALLOC_ARENA_BACKING_H
#define DEVALLOC_ARENA_BACKING_H

#include <stdatomic.h>
#include <stdint.h>

/* Results are the backing's own codes, and reach the caller unchanged. The arena knows two. */
#define DA_BACKING_OK 0
#define DA_BACKING_FULL 2

/* An implementation embeds this. Its calls may block, and may come from any thread. */
struct da_backing {
    int (*reserve)(struct da_backing *backing, uint64_t size, uint64_t *base);
    int (*release)(struct da_backing *backing, uint64_t base, uint64_t size);
};

/* The limit that the arenas of one device share. */
struct da_budget {
    uint64_t limit; /* 0 for none */
    _Atomic uint64_t held;
};

#endif
