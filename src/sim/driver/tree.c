/* A treap whose priorities are a hash of the address. */
#include "sim/driver/tree.h"

#include <assert.h>
#include <stdlib.h>

static uint64_t largest(const struct da_sim_range *tree)
{
    return tree ? tree->largest : 0;
}

static struct da_sim_range *refresh(struct da_sim_range *tree)
{
    uint64_t left = largest(tree->left);
    uint64_t right = largest(tree->right);
    uint64_t below = left > right ? left : right;
    tree->largest = tree->size > below ? tree->size : below;
    return tree;
}

static struct da_sim_range *join(struct da_sim_range *low, struct da_sim_range *high)
{
    if (!low || !high)
        return low ? low : high;
    if (da_sim_scramble(low->start) > da_sim_scramble(high->start)) {
        low->right = join(low->right, high);
        return refresh(low);
    }
    high->left = join(low, high->left);
    return refresh(high);
}

static void split(struct da_sim_range *tree, uint64_t at, struct da_sim_range **low,
                  struct da_sim_range **high)
{
    if (!tree) {
        *low = *high = NULL;
    } else if (tree->start < at) {
        split(tree->right, at, &tree->right, high);
        *low = refresh(tree);
    } else {
        split(tree->left, at, low, &tree->left);
        *high = refresh(tree);
    }
}

void da_sim_tree_insert(struct da_sim_range **tree, struct da_sim_range *range)
{
    struct da_sim_range *root = *tree;
    if (root && da_sim_scramble(root->start) > da_sim_scramble(range->start)) {
        da_sim_tree_insert(range->start < root->start ? &root->left : &root->right, range);
        refresh(root);
        return;
    }
    split(root, range->start, &range->left, &range->right);
    *tree = refresh(range);
}

void da_sim_tree_remove(struct da_sim_range **tree, const struct da_sim_range *range)
{
    struct da_sim_range *root = *tree;
    assert(root);
    if (root == range) {
        *tree = join(root->left, root->right);
        return;
    }
    da_sim_tree_remove(range->start < root->start ? &root->left : &root->right, range);
    refresh(root);
}

void *da_sim_tree_from(struct da_sim_range *tree, uint64_t address)
{
    struct da_sim_range *found = NULL;
    while (tree) {
        if (da_sim_range_end(tree) > address) {
            found = tree;
            tree = tree->left;
        } else {
            tree = tree->right;
        }
    }
    return found;
}

void *da_sim_tree_at(struct da_sim_range *tree, uint64_t address)
{
    struct da_sim_range *range = da_sim_tree_from(tree, address);
    return range && range->start <= address ? range : NULL;
}

static struct da_sim_range *lowest_fit(struct da_sim_range *tree, uint64_t size)
{
    while (tree && tree->largest >= size) {
        if (largest(tree->left) >= size)
            tree = tree->left;
        else if (tree->size >= size)
            return tree;
        else
            tree = tree->right;
    }
    return NULL;
}

/* Records of gaps that have gone, linked through `left`. */
static struct da_sim_range *spare_gaps;

static struct da_sim_range *new_gap(void)
{
    struct da_sim_range *gap = spare_gaps;
    if (!gap)
        return malloc(sizeof(*gap));
    spare_gaps = gap->left;
    return gap;
}

static void add_gap(struct da_sim_range **space, uint64_t start, uint64_t end)
{
    struct da_sim_range *gap = start < end ? new_gap() : NULL;
    if (!gap)
        return;
    *gap = (struct da_sim_range){.start = start, .size = end - start};
    da_sim_tree_insert(space, gap);
}

static struct da_sim_range remove_gap(struct da_sim_range **space, struct da_sim_range *gap)
{
    struct da_sim_range removed = *gap;
    da_sim_tree_remove(space, gap);
    gap->left = spare_gaps;
    spare_gaps = gap;
    return removed;
}

uint64_t da_sim_space_take(struct da_sim_range **space, uint64_t size, uint64_t alignment)
{
    struct da_sim_range *fit = lowest_fit(*space, size);
    if (fit && da_sim_round_up(fit->start, alignment) + size > da_sim_range_end(fit))
        fit = lowest_fit(*space, size + alignment);
    if (!fit)
        return 0;
    struct da_sim_range gap = remove_gap(space, fit);
    uint64_t start = da_sim_round_up(gap.start, alignment);
    add_gap(space, gap.start, start);
    add_gap(space, start + size, da_sim_range_end(&gap));
    return start;
}

void da_sim_space_give(struct da_sim_range **space, uint64_t start, uint64_t size)
{
    uint64_t end = start + size;
    struct da_sim_range *before = da_sim_tree_at(*space, start - 1);
    if (before)
        start = remove_gap(space, before).start;
    struct da_sim_range *after = da_sim_tree_at(*space, end);
    if (after)
        end += remove_gap(space, after).size;
    add_gap(space, start, end);
}
