/*
 * Doing our rare, large jobs on one of the program's threads without leaving a mark on it. Its
 * stack may have only a few KiB left, and it must not see a changed errno or be cancelled in our
 * code.
 */
#pragma once

#include "base/lock.h"

struct da_thread_state {
    int error;
    int cancel_state;
};

/* These go around file operations. They keep errno, and hold cancellation off. */
struct da_thread_state da_thread_save(void);
void da_thread_restore(struct da_thread_state state);

/*
 * Runs `work` between those two, on a stack of 256 KiB, or on the caller's if there is no memory
 * for one. None of the program's signal handlers runs meanwhile on this thread. Safe in a signal
 * handler.
 */
void da_on_own_stack(void (*work)(void));

/* Starts a detached thread that takes none of the program's signals. May call malloc. */
bool da_start_thread(void *(*work)(void *));

/* Like pthread_once_t, but zeroing it starts it again. */
struct da_once {
    struct da_lock lock;
    atomic_bool done;
};

/* Runs `work` by da_on_own_stack(), unless that has been done. */
void da_once(struct da_once *once, void (*work)(void));
