/* Like pthread_once, but a forked child can start again by zeroing it. Leaves errno alone. */
#pragma once

#include "base/lock.h"

struct da_once {
    struct da_lock lock;
    atomic_bool done;
};

/* Private. */
void da_once_slowly(struct da_once *once, void (*work)(void));

/* `work` runs as da_on_own_stack() has it, and the thread cannot be cancelled in it. */
static inline void da_once(struct da_once *once, void (*work)(void))
{
    if (!atomic_load_explicit(&once->done, memory_order_acquire))
        da_once_slowly(once, work);
}
