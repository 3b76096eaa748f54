/* The processor's own counter, which is cheap enough to read in every free, and its rate. */
#pragma once

#include <time.h>

#include "base/compiler.h"

DA_INLINE uint64_t da_ticks(void)
{
#if defined(__x86_64__)
    return __builtin_ia32_rdtsc();
#else
    uint64_t ticks;
    __asm__ volatile("mrs %0, cntvct_el0" : "=r"(ticks));
    return ticks;
#endif
}

/* Two of these, from any processes of one host, give the counter's rate. */
struct da_moment {
    uint64_t ticks;
    uint64_t nanoseconds;
};

static inline struct da_moment da_moment_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (struct da_moment){da_ticks(),
                              (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec};
}
