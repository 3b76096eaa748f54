/*
 * DEVALLOC_KEEP: how much idle memory a free leaves with an arena, or with a stream-ordered pool.
 * docs/arena.md has the rules.
 */
#pragma once

#include "arena/config.h"
#include "base/compiler.h"

/* A review is due when frees add up to DA_REVIEW_BYTES. Each counts as DA_FREE_WEIGHT more. */
#define DA_REVIEW_BYTES ((int64_t)(256 * DA_MIB))
#define DA_FREE_WEIGHT (2 * DA_MIB)

/* A stretch of time, and the range of idle memory within it. */
struct da_period {
    uint64_t length;
    uint64_t start;
    uint64_t reviewed_at;
    uint64_t least_idle;
    uint64_t most_idle;
    bool expired; /* the allowance fell at the end of the last one */
};

/* Sizes are in bytes, and times in milliseconds. */
struct da_keep {
    uint64_t idle;        /* in memory that has no live block, though it may have retired ones */
    uint64_t quiet_up_to; /* the lesser of `baseline` and `cap`, for the fast path */
    uint64_t least_idle;  /* since the last review */
    uint64_t due_above;   /* the lesser of `allowed` and `cap`, for the fast path */
    int64_t until_review;
    atomic_bool review_is_due;

    struct da_backing *clock; /* NULL for the system's */
    bool adapts;              /* the allowance follows what the program does */
    uint64_t baseline;        /* this much may always stay */
    uint64_t allowed;         /* the baseline, and what the program has shown that it wants again */
    uint64_t cap;             /* what the bound lets stay, where idle memory is overhead */
    uint64_t owed;            /* what growth would have given back, had the device been idle */
    struct da_period period;
    uint64_t given; /* bytes given back lately, and not yet wanted again */
    uint64_t given_at;
    uint64_t left_over;    /* bytes of a loop that has ended, which do not count in `given` */
    bool was_wanted;       /* some of what last went back has been wanted again */
    uint64_t pieces_given; /* regions or chunks given back, and not yet taken again */
};

/* With `adapts`, more than `baseline` may stay while the program shows that it wants it again. */
void da_keep_init(struct da_keep *keep, uint64_t baseline, bool adapts);
/* The same for an arena, by its settings. */
void da_keep_init_for(struct da_keep *keep, const struct da_arena_config *config);

void da_keep_set_cap(struct da_keep *keep, uint64_t cap);

/* Lowers the allowance by what the program has not wanted lately. */
void da_keep_review(struct da_keep *keep);

/* The bytes that should go back now. */
uint64_t da_keep_surplus(const struct da_keep *keep);

void da_keep_note_given_back(struct da_keep *keep, uint64_t size);
void da_keep_note_growth(struct da_keep *keep, uint64_t size);
/* Lets a new block of `size` stay if it is freed soon, as though it had been wanted again. */
void da_keep_expect_again(struct da_keep *keep, uint64_t size);

/* Leaves `size` for the next free to give back. */
void da_keep_owe(struct da_keep *keep, uint64_t size);

DA_INLINE void da_keep_note_reuse(struct da_keep *keep, uint64_t size)
{
    assert(keep->idle >= size);
    keep->idle -= size;
    if (keep->idle < keep->least_idle)
        keep->least_idle = keep->idle;
}

/*
 * Asks for a review when one is due. The clock is too slow to read in every free, so frees are
 * weighed instead.
 */
DA_INLINE void da_keep_note_free(struct da_keep *keep, uint64_t request)
{
    if (DA_LIKELY(keep->idle <= keep->quiet_up_to))
        return;
    keep->until_review -= (int64_t)(request + DA_FREE_WEIGHT);
    if (keep->until_review < 0 || keep->idle > keep->due_above) {
        keep->until_review = 0;
        atomic_store_explicit(&keep->review_is_due, true, memory_order_relaxed);
    }
}
