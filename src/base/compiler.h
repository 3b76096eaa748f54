/* Hints for the compiler, and arithmetic on powers of two. */
#pragma once

#include <assert.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define DA_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define DA_UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define DA_INLINE static inline __attribute__((always_inline))
#define DA_NOINLINE __attribute__((noinline))
#define DA_PRINTF(text, first) __attribute__((format(printf, text, first)))
/* For data shared between files: reached directly, not through the global offset table. */
#define DA_HIDDEN __attribute__((visibility("hidden")))
/* One instruction to reach, and no call into the loader. */
#define DA_THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

/*
 * For a variable that starts as zero, and that a forked child must not inherit. The child zeroes
 * them all at once (process/forks.h), so zero must be a valid state: open locks, empty tables.
 */
#define DA_PER_PROCESS __attribute__((section("da_per_process")))

/*
 * For an invariant that takes a walk to test: `problem` gives what is broken, or NULL. Like
 * assert(), it is compiled only into debug and sanitizer builds.
 */
#ifdef NDEBUG
#define DA_ASSERT_SOUND(problem) ((void)0)
#else
#define DA_ASSERT_SOUND(problem)                                                                   \
    ({                                                                                             \
        const char *problem_ = (problem);                                                          \
        if (problem_)                                                                              \
            __assert_fail(problem_, __FILE__, __LINE__, __func__);                                 \
    })
#endif

#define DA_COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define DA_CONTAINER(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

#define DA_KIB (UINT64_C(1) << 10)
#define DA_MIB (UINT64_C(1) << 20)
#define DA_GIB (UINT64_C(1) << 30)

DA_INLINE uint64_t da_min(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

DA_INLINE uint64_t da_max(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

DA_INLINE uint64_t da_less_or_zero(uint64_t value, uint64_t taken)
{
    return value - da_min(value, taken);
}

DA_INLINE bool da_is_power_of_two(uint64_t value)
{
    return value && !(value & (value - 1));
}

/* `unit` is a power of two. Gives 0 when the result does not fit. */
DA_INLINE uint64_t da_round_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) & -unit;
}

DA_INLINE uint64_t da_round_down(uint64_t value, uint64_t unit)
{
    return value & -unit;
}

/* Tells the compiler what it cannot work out, so that the fast path need not test it. */
#define DA_ASSUME(condition) ((condition) ? (void)0 : __builtin_unreachable())

/* Keeps a sum in one register, where the compiler would carry its terms across a call. */
#define DA_AS_ONE_VALUE(sum)                                                                       \
    ({                                                                                             \
        uint64_t value_ = (sum);                                                                   \
        __asm__ volatile("" : "+r"(value_));                                                       \
        value_;                                                                                    \
    })

/*
 * The index of the lowest or the highest set bit; `value` is not 0. These use assembly on x86-64
 * because GCC adds a needless widening after its builtins.
 */
DA_INLINE uint64_t da_lowest_bit(uint64_t value)
{
#if defined(__x86_64__) && !defined(__clang__)
    uint64_t bit;
    __asm__("rep bsf %1, %0" : "=r"(bit) : "r"(value) : "cc");
    DA_ASSUME(bit < 64);
    return bit;
#else
    return (unsigned)__builtin_ctzll(value);
#endif
}

DA_INLINE uint64_t da_highest_bit(uint64_t value)
{
#if defined(__x86_64__) && !defined(__clang__)

    uint64_t bit;
    __asm__("bsr %1, %0" : "=r"(bit) : "r"(value) : "cc");
    DA_ASSUME(bit < 64);
    return bit;
#else
    return 63 ^ (unsigned)__builtin_clzll(value);
#endif
}
