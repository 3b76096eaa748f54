#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "suite.h"

struct random random_start(const char *name)
{
    const char *text = getenv("TEST_SEED");
    uint64_t seed = text && *text ? strtoull(text, NULL, 0) : 1;
    printf("# %s: TEST_SEED=%" PRIu64 "\n", name, seed);
    fflush(stdout);
    return (struct random){seed};
}

/* SplitMix64. */
uint64_t random_next(struct random *random)
{
    uint64_t bits = random->state += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

uint64_t random_below(struct random *random, uint64_t bound)
{
    return random_next(random) % bound;
}

uint64_t random_size(struct random *random, unsigned bits)
{
    return 1 + random_below(random, UINT64_C(1) << random_below(random, bits + 1));
}
