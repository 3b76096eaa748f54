/* File operations on a program's thread must leave no mark on it: not errno, not a cancellation. */
#pragma once

#include <errno.h>
#include <pthread.h>

struct da_intrusion {
    int error;
    int cancel_state;
};

static inline struct da_intrusion da_intrusion_begin(void)
{
    struct da_intrusion intrusion = {.error = errno};
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &intrusion.cancel_state);
    return intrusion;
}

static inline void da_intrusion_end(struct da_intrusion intrusion)
{
    pthread_setcancelstate(intrusion.cancel_state, NULL);
    errno = intrusion.error;
}
