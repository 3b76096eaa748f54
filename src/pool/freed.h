/* The steps that every kind of free takes with the pointer that it was given. */
#pragma once

#include "pool/forward.h"
#include "pool/pool.h"

struct da_freed {
    CUdeviceptr pointer;
    struct da_pool *pool; /* NULL for a foreign pointer */
    enum da_standing standing;
    uint64_t size;
};

struct da_freed da_look_up_freed(CUdeviceptr pointer);

/* If not, the driver has to free it. */
bool da_is_pooled(const struct da_freed *block);
/* Whether it is the start of a live block, and the free for `kind` is the right one. */
bool da_may_be_freed_as(const struct da_freed *block, enum da_kind kind);

/* The driver never sees a bad free: to it, the first block of a region is the whole region. */
CUresult da_reject_free(const struct da_freed *block);

/* Both reject a block that another thread has freed since it was looked up. */

/* `end` is da_arena_free or da_arena_retire. */
CUresult da_end_block(const struct da_freed *block,
                      enum da_standing (*end)(struct da_arena *, uint64_t));
/* `place` is da_fences_add or da_fences_settle, and takes the events over. */
CUresult da_fence_block(const struct da_freed *block, struct da_event *events,
                        void (*place)(struct da_fences *, struct da_batch, struct da_event *));

/* Fences a batch and gives idle memory back, where either is due. Returns `result`. */
CUresult da_after_free(struct da_pool *pool, CUresult result, bool may_wait);

struct da_forwarding {
    struct da_freed *block;
    bool was_native;
    struct da_ledger_free ledger;
};

/*
 * Around the driver's free. A block leaves our counts first, since another thread could be given
 * its address at once, and comes back if the driver refuses. The second returns `result`.
 */
struct da_forwarding da_forwarding_begin(struct da_freed *block, enum da_kind as);
CUresult da_forwarding_end(const struct da_forwarding *forwarding, CUresult result);
