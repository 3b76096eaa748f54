/*
 * An arena's records. Code outside this folder reads only `config` and `counters`; the
 * rest is here for the inline calls in fast.h. The lock guards everything that is not atomic.
 */
#pragma once

#include "arena/index.h"
#include "arena/keep.h"
#include "arena/results.h"
#include "base/lock.h"
#include "heap/blocks.h"

/* A fixed tlsf or segregated-fit arena makes no system call up to this many live blocks. */
#define DA_PREPARED_BLOCKS 65536

struct da_arena;

/* One of the ways to get memory: regions or paging. */
struct da_source {
    /* Every call has the lock, and those marked * may let go of it for a while. */

    /* Serves from memory that is held: DA_SERVED, DA_NO_ROOM or DA_HOST_FULL. */
    struct da_allocation (*reuse)(struct da_arena *arena, uint64_t size);
    /* (*) Serves from new memory, after `reuse` found no room. DA_CHANGED means start again. */
    struct da_allocation (*grow)(struct da_arena *arena, uint64_t size, enum da_effort effort);
    /* Notes that the program has freed the block. May be NULL. */
    void (*retire)(struct da_arena *arena, const struct da_block *block);
    /* Makes a freed block's memory fit for reuse. */
    void (*reclaim)(struct da_arena *arena, struct da_block *block);
    /* (*) Gives back `amount` of idle memory, or as near as it can. Returns how much. May wait. */
    uint64_t (*give_back)(struct da_arena *arena, uint64_t amount);

    /* The largest request that `room` bytes of new memory would serve. */
    uint64_t (*largest_request)(struct da_arena *arena, uint64_t room);
    /* The largest request that the memory already held would serve. */
    uint64_t (*largest_fit)(struct da_arena *arena);
    /* Adds its largest free range and its heaps' host memory. Takes the time of a walk. */
    void (*measure)(struct da_arena *arena, struct da_counters *counters);
    /* (*) Forgets everything. */
    void (*drop)(struct da_arena *arena);
    /* Adds up its memory. Returns the first invariant that is broken, or NULL. */
    const char *(*check)(struct da_arena *arena, uint64_t *held, uint64_t *idle);
};

/* What a region's blocks are cut from. */
enum da_group {
    DA_SMALL, /* the strategy's heap for blocks of up to half a page */
    DA_LARGE, /* its heap for the rest */
    DA_PAGES, /* a TLSF heap for small blocks, for when the bound forbids another strategy's */
    DA_HEAPS,
    DA_WHOLE = DA_HEAPS /* no heap: one block has the region */
};

/* Addresses that blocks are cut from: a region, or the range that is paged. Blocks point to it. */
struct da_area {
    struct da_range range;  /* as the backing gave it */
    uint64_t live_blocks;   /* one more if it is never to count as idle */
    int64_t floor;          /* requests above this add nothing to its risk; see bound.h */
    int64_t idle_floor;     /* its floor while it is idle; the difference is its risk */
    uint64_t least_request; /* smaller requests may not add to its risk */
    struct da_blocks *fast; /* its heap's lists, if the fast path may free into them */
    bool listed;            /* it is in the list of vacated regions, or the tree of idle ones */
    struct da_area *next_vacated;
    struct da_area *next_spent;
    const struct da_source *source;
    struct devalloc_heap *heap; /* NULL if it serves one block at a time */
    enum {
        DA_PRIVATE,
        DA_EXPORTED,
        DA_SEALED
    } sharing;  /* see da_arena_export() */
    bool taken; /* without a heap: its block is live or retired */

    /*
     * The tree of idle regions has one node for each size. Others of that size form a ring with it.
     */
    struct da_range by_size;
    struct da_area *older;
    struct da_area *newer;
};

/* An arena's part of the overhead: see bound.h. */
struct da_bound {
    int64_t spare;  /* `share` less the regions' risks; negative only after a device has run out */
    uint64_t share; /* taken from the overhead for risks */
    bool has_run_out;
    bool refused; /* DEVALLOC_OVERHEAD stood in the way of the allocation that is under way */
};

/* The heap for one power of two of requests: those above it, and up to the next. */
struct da_route {
    struct da_blocks *lists; /* NULL if the fast path does not serve them */
    uint64_t alignment_mask;
};

/* A size of 0 gets the last route, which is never open. */
DA_INLINE unsigned da_route_number(uint64_t size)
{
    return da_highest_bit(2 * size - 1);
}

/* Progress of one-time set-up. Other threads wait while it is DA_STARTING. */
enum da_stage {
    DA_NOT_STARTED,
    DA_STARTING,
    DA_STARTED
};

struct da_regions {
    /* Regions whose last live block has gone, and that are not yet sorted into `idle`. */
    struct da_area *vacated;
    struct da_area *spent; /* sealed, and their blocks reclaimed: they can only go back */
    /* Idle regions by size. The fast path reuses one without removing it, so some are in use. */
    struct da_tree idle;
    struct devalloc_heap *heaps[DA_HEAPS]; /* each made when it is first needed */
    struct devalloc_heap *reservation;     /* serves every size */
    enum da_stage stage;
};

struct da_paging {
    struct da_area area;
    struct devalloc_heap *heap;
    struct da_chunk_use *chunks;
    uint64_t count;   /* 0 until addresses are reserved */
    uint64_t reached; /* no block has touched a chunk from here on, and their records are not set */
    uint64_t kept;    /* how many of the first chunks are one reservation */
    unsigned shift;   /* the log of a chunk's size */
    uint64_t reclaims;
    bool has_mapped;
    bool cannot_unmap;
    bool refuses_all; /* the pager has refused to map, and has never mapped anything */
    enum da_stage stage;
};

struct da_arena {
    struct da_lock lock;
    bool fast;      /* the strategy is tlsf, nothing observes, and `live` is ready */
    unsigned waits; /* frees that are between their two steps */

    uint64_t other_changes; /* changes to `live` other than allocations and frees */

    struct da_counters counters;
    struct da_keep keep;
    struct da_bound bound;
    struct da_batch retired;
    uint64_t bytes_in_batches; /* in batches that have been taken and have not come back */
    struct da_index index;
    struct da_regions regions;
    struct da_table live; /* blocks, by the address that the program has */
    struct da_route routes[64];

    /* No block has ever been outside these. */
    _Atomic uint64_t lowest;
    _Atomic uint64_t highest;

    struct da_arena_config config;
    /* Only the first source grows. With a pager that is paging, until paging fails. */
    const struct da_source *sources[3]; /* ends with NULL */
    struct da_paging paging;

    struct da_tree areas;
    struct da_charge charged; /* for all that it holds */
    uint64_t guest_blocks;    /* live ones */
    uint64_t guest_bytes;
    struct da_arena *next; /* of the machine */
    unsigned releases;     /* calls that are giving memory back right now */

    struct da_host host;
    struct da_slabs area_records;
    struct da_slabs block_records; /* where a heap's own cannot be shared */
};

/* NOLINTBEGIN(bugprone-macro-parentheses): `source` is declared here. */
#define DA_EACH_SOURCE(source, arena)                                                              \
    for (const struct da_source *const *source = (arena)->sources; *source; source++)
/* NOLINTEND(bugprone-macro-parentheses) */
