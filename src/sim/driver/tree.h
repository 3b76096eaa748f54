/* Disjoint address ranges in order. Every operation takes expected logarithmic time. */
#pragma once

#include <stdint.h>

/* A node, placed first in what it describes. A tree is a pointer to its root. */
struct da_sim_range {
    uint64_t start;
    uint64_t size;
    uint64_t largest; /* size in this subtree */
    struct da_sim_range *left;
    struct da_sim_range *right;
};

void da_sim_tree_insert(struct da_sim_range **tree, struct da_sim_range *range);
void da_sim_tree_remove(struct da_sim_range **tree, const struct da_sim_range *range);
/* The lowest range that ends above `address`, or NULL. */
void *da_sim_tree_from(struct da_sim_range *tree, uint64_t address);
/* The range that holds `address`, or NULL. */
void *da_sim_tree_at(struct da_sim_range *tree, uint64_t address);

/* A tree of free addresses. Takes the lowest that fit, or returns 0. */
uint64_t da_sim_space_take(struct da_sim_range **space, uint64_t size, uint64_t alignment);
/* Without host memory to describe them, the addresses are lost. */
void da_sim_space_give(struct da_sim_range **space, uint64_t start, uint64_t size);

static inline uint64_t da_sim_round_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) / unit * unit;
}

static inline uint64_t da_sim_larger(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline uint64_t da_sim_range_end(const struct da_sim_range *range)
{
    return range->start + range->size;
}

/* Spreads every bit of `bits` over the result. */
static inline uint64_t da_sim_scramble(uint64_t bits)
{
    bits = (bits ^ bits >> 32) * 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 29) * 0x9e3779b97f4a7c15;
    return bits ^ bits >> 32;
}
