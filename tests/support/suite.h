/* What every Check suite shares: its main function, seeded randomness and failing host memory. */
#pragma once

#include <check.h>
#include <stdbool.h>
#include <stdint.h>

#include <devalloc/heap.h>

/* Each test executable defines this. */
Suite *test_suite(void);

struct random {
    uint64_t state;
};

/* Starts from TEST_SEED in the environment, or a fixed seed, and prints it beside `name`. */
struct random random_start(const char *name);
uint64_t random_next(struct random *random);
uint64_t random_below(struct random *random, uint64_t bound);
/* From 1 to 2^bits, each power of two about as likely as the next. */
uint64_t random_size(struct random *random, unsigned bits);

/* Host memory that is counted, is not zeroed, and runs out on request. */
struct failing_host {
    long calls_left; /* allocations that will still succeed; negative for all */
    long refused;
    size_t bytes; /* outstanding */
};

struct devalloc_host_memory failing_host_memory(struct failing_host *host);
