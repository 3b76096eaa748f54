/* DEVALLOC_KEEP: how much idle memory a free leaves with an arena. docs/arena.md has the reasons.
 */
#pragma once

#include "arena/config.h"
#include "base/compiler.h"

/* A review is due whenever frees add up to this, each counting as at least the second. */
#define DA_REVIEW_BYTES ((int64_t)(256 * DA_MIB))
#define DA_FREE_WEIGHT (2 * DA_MIB)

/* A stretch of time, over which idle memory rose and fell this far. */
struct da_period {
    uint64_t length;
    uint64_t start;
    uint64_t reviewed_at;
    uint64_t least_idle;
    uint64_t most_idle;
    bool expired; /* the allowance fell at the end of the last one */
};

/* A run of frees during which nearly all memory is idle. Its moments are counts of frees. */
struct da_small_phase {
    bool is_on;
    uint64_t start;
    uint64_t last_end;          /* 0 if there has been none */
    uint64_t calls_at_last_end; /* to the driver */
};

/* Sizes are in bytes, and times in milliseconds. */
struct da_keep {
    uint64_t idle;       /* in memory that has no live block, though it may have retired ones */
    uint64_t floor;      /* no free gives back while less is idle */
    uint64_t least_idle; /* since the last review */
    uint64_t allowed;    /* the floor, and what the program has shown that it wants again */
    int64_t until_review;
    atomic_bool review_is_due;

    uint64_t cap;        /* of `allowed` */
    uint64_t undershoot; /* how far below `allowed` to go, so that the next free need not go on */
    uint64_t owed;       /* what growth would have given back, had the device been idle */
    struct da_period period;
    struct da_small_phase small_phase;

    uint64_t given; /* lately, and not yet wanted again */
    uint64_t given_at;
    uint64_t regrown;
    bool gave_in_small_phase;
};

void da_keep_init(struct da_keep *keep, const struct da_arena_config *config);

/*
 * Suits an arena that could hold no more than `capacity`. It is `crowded` if idle memory has stood
 * in the way of growth, while giving it back would have had to wait.
 */
void da_keep_fit(struct da_keep *keep, const struct da_arena_config *config, uint64_t capacity,
                 bool crowded);

/* Lets go of what has not been wanted lately. */
void da_keep_review(struct da_keep *keep, const struct da_arena_config *config,
                    const struct da_counters *counters);

/* How much should go back now. */
uint64_t da_keep_surplus(const struct da_keep *keep);

void da_keep_note_given_back(struct da_keep *keep, const struct da_arena_config *config,
                             uint64_t size);
void da_keep_note_growth(struct da_keep *keep, const struct da_arena_config *config, uint64_t size);

/* A step of growth that takes back in a few calls what a small phase gave; otherwise 0. */
uint64_t da_keep_refill(const struct da_keep *keep);

/* Leaves `size` for the next free to give back. */
void da_keep_owe(struct da_keep *keep, const struct da_arena_config *config, uint64_t size);

DA_INLINE void da_keep_note_reuse(struct da_keep *keep, uint64_t size)
{
    keep->idle -= size;
    if (keep->idle < keep->least_idle)
        keep->least_idle = keep->idle;
}

/* The clock is too slow to read in every free, so frees are weighed between reviews. */
DA_INLINE void da_keep_note_free(struct da_keep *keep, uint64_t request)
{
    if (DA_LIKELY(keep->idle <= keep->floor))
        return;
    keep->until_review -= (int64_t)(request + DA_FREE_WEIGHT);
    if (keep->until_review < 0 || keep->idle > keep->allowed) {
        keep->until_review = 0;
        atomic_store_explicit(&keep->review_is_due, true, memory_order_relaxed);
    }
}
