/*
 * Address ranges that do not overlap, in order: an AVL tree through the caller's own records.
 * Every call takes logarithmic time and no memory. A zeroed tree is empty.
 */
#pragma once

#include <stdint.h>

struct da_range {
    struct da_range *child[2];
    uint64_t base;
    uint64_t size;
    int height;
};

struct da_tree {
    struct da_range *root;
};

/* The caller has set `base`, which no range in the tree has, and `size`. */
void da_tree_insert(struct da_tree *tree, struct da_range *range);
void da_tree_remove(struct da_tree *tree, struct da_range *range);

/* Each of these gives NULL when there is no such range. */
struct da_range *da_tree_containing(const struct da_tree *tree, uint64_t address);
struct da_range *da_tree_at(const struct da_tree *tree, uint64_t base);
/* The first range that starts at or after `address`. */
struct da_range *da_tree_from(const struct da_tree *tree, uint64_t address);
/* The last range that starts at or before `address`. */
struct da_range *da_tree_up_to(const struct da_tree *tree, uint64_t address);
/* `range` need not be in the tree any more. */
struct da_range *da_tree_next(const struct da_tree *tree, const struct da_range *range);

/* NOLINTBEGIN(bugprone-macro-parentheses): `range` is declared here. */
#define DA_TREE_EACH(range, tree)                                                                  \
    for (struct da_range *range = da_tree_from(tree, 0); range; range = da_tree_next(tree, range))
/* NOLINTEND(bugprone-macro-parentheses) */
