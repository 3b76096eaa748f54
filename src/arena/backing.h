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

/* Memory that is mapped, in pieces, under addresses that were reserved first. Results as above. */
struct da_pager {
    uint64_t granularity; /* of every address and size here; a power of two */
    uint64_t device_bytes;
    int (*reserve)(struct da_pager *pager, uint64_t size, uint64_t alignment, uint64_t *base);
    void (*release)(struct da_pager *pager, uint64_t base, uint64_t size);
    int (*map)(struct da_pager *pager, uint64_t start, uint64_t size);
    /* Returns once the device has finished with every block freed so far. */
    int (*wait)(struct da_pager *pager);
    /* Exactly one piece that was mapped. */
    int (*unmap)(struct da_pager *pager, uint64_t start, uint64_t size);
};

/* The limit that the arenas of one device share. */
struct da_budget {
    uint64_t limit; /* 0 for none */
    _Atomic uint64_t held;
};

#endif
