/* Like pthread_once, but a forked child can start again by zeroing it. Leaves errno alone. */
#ifndef DEVALLOC_RECORD_ONCE_H
#define DEVALLOC_RECORD_ONCE_H

#include <errno.h>

#include "base/lock.h"

struct da_once {
    struct da_lock lock;
    atomic_bool done;
};

static inline void da_once(struct da_once *once, void (*work)(void))
{
    if (atomic_load_explicit(&once->done, memory_order_acquire))
        return;
    int saved = errno;
    da_lock(&once->lock);
    if (!once->done)
        work();
    once->done = true;
    da_unlock(&once->lock);
    errno = saved;
}

#endif
