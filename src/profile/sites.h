/*
 * The call stacks that have allocated, and how much each holds. The peak is the first moment at
 * which all kinds of memory on all devices together were largest. Thread-safe.
 */
#pragma once

#include <time.h>

#include "base/compiler.h"
#include "base/kind.h"
#include "profile/history.h"
#include "profile/stack.h"

/* One call stack and one kind of memory. Lasts as long as the process. */
struct da_site;

/* The site of the calling code. No lock may be held. NULL when the host has no memory. */
struct da_site *da_site_here(enum da_kind kind);

const struct da_stack *da_site_stack(const struct da_site *site);

/* Each of these four only counts, and does nothing for a NULL site. */
void da_site_allocated(struct da_site *site, uint64_t size);
void da_site_freed(struct da_site *site, uint64_t size);
/* The block has gone without a free, as with its context. */
void da_site_lost(struct da_site *site, uint64_t size);
/* An allocation made a driver call: it was forwarded, or its arena had to grow. */
void da_site_reached_driver(struct da_site *site);

/* Counts a block that is missing from the sites for lack of host memory. */
void da_sites_note_unrecorded(void);
uint64_t da_sites_unrecorded(void);

uint64_t da_sites_peak_bytes(void);
/* How many blocks have begun or ended. */
uint64_t da_sites_changes(void);

enum da_measure {
    DA_EVER_ALLOCATED,
    DA_LIVE_NOW,
    DA_LIVE_AT_PEAK,
    DA_NEVER_FREED,
    DA_MEASURES
};

struct da_totals {
    uint64_t blocks;
    uint64_t bytes;
};

struct da_holder {
    const struct da_stack *stack;
    enum da_kind kind;
    const struct da_totals *totals; /* by measure */
    uint64_t driver_calls;
    struct da_site *site;
};

/* Only during a visit, and for a profile in pprof's format: the holder's history until now. */
const struct da_levels *da_holder_levels(struct da_holder holder);
/* Under the same conditions: the columns of every history, timed from the first allocation. */
const struct da_interval *da_sites_columns(size_t *count);

/* The CUDA function that a holder called. */
const char *da_holder_call(struct da_holder holder);

/*
 * Visits each site that has blocks by this measure, with a lock held. False if the lock was not to
 * be had, as in a signal handler that has interrupted its holder.
 */
bool da_sites_each(enum da_measure measure, void (*visit)(struct da_holder holder, void *user),
                   void *user);

static inline uint64_t da_microseconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}
