/* Programs in phases of unlike sizes, some of them growing, each of which leaves results behind. */
#pragma once

#include "base/compiler.h"
#include "support/suite.h"

/* No program's live blocks, each rounded to whole device pages, add up to more. Most come close. */
#define PROGRAM_PEAK DA_GIB

struct allocator {
    uint64_t (*allocate)(struct allocator *allocator, uint64_t size); /* 0 when out of memory */
    void (*free)(struct allocator *allocator, uint64_t address);
};

/* Returns how many allocations failed. Leaves its last results live. */
unsigned play_random_program(uint64_t seed, struct allocator *allocator);
