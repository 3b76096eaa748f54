/* Regions by size. Among equals the newest comes first, so that addresses never decide. */
#pragma once

#include "base/tree.h"

/* Each size has one node in the tree, and the others of that size in a ring through it. */
struct da_idle_node {
    struct da_range key; /* its `base` is the size */
    struct da_idle_node *older;
    struct da_idle_node *newer;
};

/* Every call takes logarithmic time and no memory. */
void da_idle_insert(struct da_tree *tree, struct da_idle_node *node, uint64_t size);
void da_idle_remove(struct da_tree *tree, struct da_idle_node *node);

/* Both give NULL when there is none. */
struct da_idle_node *da_idle_at_least(const struct da_tree *tree, uint64_t size);
struct da_idle_node *da_idle_at_most(const struct da_tree *tree, uint64_t size);
