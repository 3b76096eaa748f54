/*
 * Noticing that this process is a copy of the one that our state belongs to. fork() tells us. A raw
 * clone and _Fork() run no handler, so one page is kept that the kernel wipes in every copy.
 */
#pragma once

#include <stdatomic.h>

#include "base/compiler.h"

#if defined(__x86_64__)
#define DA_LARGEST_PAGE 4096
#else
#define DA_LARGEST_PAGE 65536
#endif

/* Private. */
struct da_wiped_page {
    _Alignas(DA_LARGEST_PAGE) uintptr_t own; /* all ones; written while there is one thread */
    /*
     * All ones while cudaMalloc and cudaFree may skip the runtime. dlsym_entry.S knows its place.
     */
    _Atomic uintptr_t short_cut;
};

extern struct da_wiped_page da_wiped_page DA_HIDDEN;

/*
 * A child cannot use its parent's contexts, so it abandons all that we knew, half-changed or not.
 * That needs no lock before the fork. In each child, `let_go` first releases what is not plain
 * memory, and then every DA_PER_PROCESS variable is zeroed.
 */
void da_forks_install(void (*let_go)(void));

/*
 * False in a child that has not started again. Its arenas are then still its parent's, in shared
 * memory, and it must not write to them or take their locks.
 */
DA_INLINE bool da_state_is_own(void)
{
    return DA_LIKELY(da_wiped_page.own);
}

/* `state`, or NULL if da_state_is_own() is false. One instruction, for the fast paths. */
DA_INLINE void *da_if_own(void *state)
{
    return (void *)((uintptr_t)state & da_wiped_page.own);
}

/* Private. */
void da_forks_take_over(void);

/* Starts again if this is a new child. Every slow path calls it before it looks at any state. */
DA_INLINE void da_notice_fork(void)
{
    if (!da_state_is_own())
        da_forks_take_over();
}

/*
 * As da_state_is_own(), but also false in a child of vfork(), which has its parent's very memory
 * and must change nothing.
 */
bool da_memory_is_own(void);

/* Whether this process is a child that has started again. */
bool da_is_forked_child(void);
