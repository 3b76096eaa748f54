/* What an arena is made from. */
#pragma once

#include <devalloc/heap.h>

#include "arena/backing.h"
#include "arena/balance.h"
#include "arena/counters.h"
#include "arena/overhead.h"
#include "settings/settings.h"

#define DA_MIN_ALIGNMENT 512

/* The most pinned memory held beyond what the driver would hold, and the largest pooled block. */
#define DA_PINNED_CAP (512 * DA_MIB)

struct da_arena;

struct da_arena_config {
    enum da_kind kind;
    const char *strategy; /* a heap's name; must outlive the arena */
    uint64_t alignment;   /* of every block; a power of two */
    /* Blocks of `large_size` and more start and end on `large_alignment`. Powers of two. */
    uint64_t large_size;
    uint64_t large_alignment;
    uint64_t margin; /* unused bytes on each side of every block; a multiple of the alignment */

    uint64_t reservation; /* made at the first allocation and kept; 0 to start small */
    bool grow;
    enum da_free_mode free_mode; /* the setting, or `wait` where that cannot be honoured */
    bool frees_give_back;        /* false where a plain free promises to make no driver call */

    enum da_keep_mode keep;
    uint64_t keep_bytes; /* with DA_KEEP_SIZE */
    uint64_t capacity; /* the device's size, the limit or the budget; UINT64_MAX for other kinds */
    uint64_t share;    /* the part of that which seems to be there for this process; only a hint */

    /* The next four are for the bound on memory, in bound.h. */
    uint64_t page;            /* what the driver takes memory in; a power of two */
    bool driver_shares_pages; /* it packs blocks of up to half a page together */
    bool idle_is_overhead;
    struct da_overhead *overhead;

    struct da_backing *backing;
    struct da_pager *pager; /* if not NULL, used in place of regions for as long as it works */
    struct da_balance *balance;
    const struct devalloc_host_memory *host; /* NULL means malloc and free */
    /* Hears of each block that begins or ends, with the arena locked. May be NULL. */
    void (*observe)(struct da_arena *arena, enum da_action action, uint64_t address, uint64_t size);
};

struct da_device_facts {
    uint64_t available;         /* to this process, at its first allocation; 0 if it is not known */
    uint64_t texture_alignment; /* 0 if it is not known */
    uint64_t host_page;
    bool has_context_events; /* which `deferred` needs */
};

/*
 * The configuration for one kind of memory. The caller adds the backing and the overhead. Pinned
 * and managed blocks of a page or more own their pages. DEVALLOC_ARENA_SIZE and DEVALLOC_ARENA_GROW
 * apply to device memory alone.
 */
struct da_arena_config da_arena_config_from(const struct da_settings *settings, enum da_kind kind,
                                            struct da_balance *balance,
                                            struct da_device_facts device);

/* The limit of the overhead that a kind draws on. Never 0. */
uint64_t da_overhead_limit(const struct da_settings *settings, enum da_kind kind,
                           const struct da_balance *balance, uint64_t available);

/* The alignment of both ends of the block for a request of `size`. */
static inline uint64_t da_alignment_for(const struct da_arena_config *config, uint64_t size)
{
    return size < config->large_size ? config->alignment
                                     : da_max(config->alignment, config->large_alignment);
}
