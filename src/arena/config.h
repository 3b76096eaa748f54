/* What an arena is made from. */
#pragma once

#include <devalloc/heap.h>

#include "arena/backing.h"
#include "arena/counters.h"
#include "settings/settings.h"

#define DA_MIN_ALIGNMENT 512

/* The most idle memory that a pinned arena keeps, and its largest block. */
#define DA_PINNED_CAP (512 * DA_MIB)

struct da_arena_config {
    const char *strategy; /* a heap's name, or DA_NATIVE; must outlive the arena */
    uint64_t alignment;   /* of every block; a power of two */
    /* Blocks of `large_size` and more start and end on `large_alignment`. Powers of two. */
    uint64_t large_size;
    uint64_t large_alignment;
    uint64_t margin; /* unused bytes on each side of every block; a multiple of the alignment */

    uint64_t reservation; /* made at the first allocation and kept; 0 to start small */
    bool grow;
    bool deferred;   /* most frees are retired first */
    bool long_steps; /* grow by half at a time: for memory whose driver calls are very slow */

    enum da_keep_mode keep;
    uint64_t keep_bytes; /* with DA_KEEP_SIZE */
    uint64_t idle_cap;   /* the most that DA_KEEP_AUTO keeps; 0 for no cap */

    struct da_backing *backing;
    struct da_pager *pager;   /* if not NULL, used in place of regions for as long as it works */
    struct da_budget *budget; /* may be NULL */
    const struct devalloc_host_memory *host; /* NULL means malloc and free */
    /* Called with the arena locked. May be NULL. */
    void (*observe)(void *observer, enum da_action action, uint64_t address, uint64_t size);
    void *observer;
};

/* The part that the settings decide, for device memory. The caller adds the backing. */
struct da_arena_config da_arena_config_from(const struct da_settings *settings,
                                            uint64_t device_bytes);

/*
 * Changes that to suit the kind. Pinned and managed blocks of a page or more own their pages, and
 * DEVALLOC_ARENA_SIZE and DEVALLOC_ARENA_GROW are for device memory alone.
 */
void da_arena_config_for_kind(struct da_arena_config *config, enum da_kind kind,
                              uint64_t page_size);

/* Where the block for a request of `size` starts and ends. */
static inline uint64_t da_alignment_for(const struct da_arena_config *config, uint64_t size)
{
    return size < config->large_size ? config->alignment
                                     : da_max(config->alignment, config->large_alignment);
}
