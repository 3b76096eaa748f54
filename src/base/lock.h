/*
 * A lock for short sections: one atomic exchange to take, one plain store to leave.
 *
 * Nobody is woken. A waiter spins briefly and then sleeps and looks again, so a busy owner keeps
 * the arena in its own cache for a run of operations instead of trading it on each. Not recursive.
 * A zeroed lock is open, which is how a forked child reopens one.
 */
#pragma once

#include <stdatomic.h>

#include "base/compiler.h"

/* How long to wait for a thread that should be quick, and may never come. */
#define DA_PATIENCE_MILLISECONDS 1000

struct da_lock {
    atomic_uint taken;
};

/* Takes a lock that was just seen taken. Leaves errno alone, and is no cancellation point. */
void da_lock_wait(struct da_lock *lock);

DA_INLINE bool da_try_lock(struct da_lock *lock)
{
    return !atomic_exchange_explicit(&lock->taken, 1, memory_order_acquire);
}

DA_INLINE void da_lock(struct da_lock *lock)
{
    if (DA_UNLIKELY(!da_try_lock(lock)))
        da_lock_wait(lock);
}

DA_INLINE void da_unlock(struct da_lock *lock)
{
    assert(atomic_load_explicit(&lock->taken, memory_order_relaxed));
    atomic_store_explicit(&lock->taken, 0, memory_order_release);
}

/*
 * Takes a lock, or gives up after about a second. At exit its owner may be this very thread,
 * interrupted.
 */
bool da_lock_or_give_up(struct da_lock *lock);

/* Waits for other threads to count down, but for no longer than this. Says whether they did. */
bool da_await_zero(const atomic_uint *count, unsigned milliseconds);

/* A clock that never goes back. */
uint64_t da_milliseconds(void);

/* Leaves errno alone, and is no cancellation point. */
void da_sleep(unsigned microseconds);
