/* A pool: the arena for one context's memory of one kind and flavour, and what it works with. */
#pragma once

#include "pool/fences.h"
#include "pool/vmm.h"

/* A value that differs from every context handle and from NULL. */
#define DA_NO_HANDLE ((CUcontext)UINTPTR_MAX)
/* In place of a free mode: the fast path is closed. */
#define DA_FREE_SLOWLY (-1)

/* What is kept with each live block, by da_arena_mark(). */
enum {
    DA_SYNC_MEMOPS_MARK = 1,
    DA_GUARDED_MARK = 2 /* its margins were filled */
};

/*
 * Never freed, so any thread may keep a pointer and walk the list with no lock. When its context
 * ends, the device's next context takes it over, counters and all.
 */
struct da_pool {
    struct da_arena arena;

    /* The fast paths test only these two, which registry.c sets from all that may be unusual. */
    _Atomic(CUcontext) fast_handle; /* the owner's, or DA_NO_HANDLE */
    atomic_int fast_free;           /* an enum da_free_mode, or DA_FREE_SLOWLY */

    struct da_owner owner;

    bool checked; /* its blocks have call stacks, or are shown to src/checks */
    /*
     * NULL until some block needs work at its free. It is then called for each block, while that is
     * live.
     */
    _Atomic(void (*)(struct da_pool *pool, CUdeviceptr block)) before_free;

    struct da_backing backing;
    struct da_vmm vmm;
    struct da_fences fences;

    _Atomic size_t pitch_unit;        /* 0 until it is learned */
    _Atomic uint64_t probe_footprint; /* what learning it has left on the device */

    _Atomic uint64_t next_idle_check; /* in da_milliseconds() */
    _Atomic uint64_t idle_at_last_check;
    _Atomic(struct da_pool *) next;
};

extern _Atomic(struct da_pool *) da_pools DA_HIDDEN;

/* Visits every pool, including those between contexts, whose arenas are empty. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `pool` is declared here. */
#define DA_EACH_POOL(pool) for (struct da_pool *pool = da_pools; pool; pool = pool->next)
/* NOLINTEND(bugprone-macro-parentheses) */
