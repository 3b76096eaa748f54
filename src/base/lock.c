/* Waiting for a lock, and sleeping without side effects. */
#include "base/lock.h"

#include <errno.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define FIRST_SPIN 16
#define LAST_SPIN 512
#define SLEEP_MICROSECONDS 50
#define LONG_SLEEP_MICROSECONDS 300

static void spin(unsigned turns)
{
    while (turns--) {
#if defined(__x86_64__)
        __builtin_ia32_pause();
#elif defined(__aarch64__)
        __asm__ volatile("isb");
#endif
    }
}

uint64_t da_milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

void da_sleep(unsigned microseconds)
{
    int saved = errno;
    struct timespec time = {microseconds / 1000000, microseconds % 1000000 * 1000L};
    syscall(SYS_nanosleep, &time, NULL);
    errno = saved;
}

static bool look_and_try(struct da_lock *lock)
{
    return !atomic_load_explicit(&lock->taken, memory_order_relaxed) && da_try_lock(lock);
}

void da_lock_wait(struct da_lock *lock)
{
    for (unsigned turns = FIRST_SPIN; turns <= LAST_SPIN; turns *= 2) {
        spin(turns);
        if (look_and_try(lock))
            return;
    }
    /* Each waking takes a core from the owner when there are more threads than cores. */
    for (unsigned nap = SLEEP_MICROSECONDS; !look_and_try(lock); nap = LONG_SLEEP_MICROSECONDS)
        da_sleep(nap);
}

bool da_lock_or_give_up(struct da_lock *lock)
{
    uint64_t deadline = da_milliseconds() + DA_PATIENCE_MILLISECONDS;
    while (!look_and_try(lock)) {
        if (da_milliseconds() >= deadline)
            return false;
        da_sleep(SLEEP_MICROSECONDS);
    }
    return true;
}

bool da_await_zero(const atomic_uint *count, unsigned milliseconds)
{
    if (!*count)
        return true;
    uint64_t deadline = da_milliseconds() + milliseconds;
    while (*count && da_milliseconds() < deadline)
        da_sleep(SLEEP_MICROSECONDS);
    return !*count;
}
