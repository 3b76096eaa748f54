#include "arena/regions/idle.h"

#include <stddef.h>

/* The node in the tree is the oldest of its size, so the ring comes round to the newest. */
static struct da_idle_node *newest(struct da_range *key)
{
    return key ? ((struct da_idle_node *)key)->older : NULL;
}

void da_idle_insert(struct da_tree *tree, struct da_idle_node *node, uint64_t size)
{
    struct da_idle_node *oldest = (struct da_idle_node *)da_tree_at(tree, size);
    node->key.base = size;
    node->older = oldest ? oldest->older : node;
    node->newer = oldest ? oldest : node;
    node->older->newer = node->newer->older = node;
    if (!oldest)
        da_tree_insert(tree, &node->key);
}

void da_idle_remove(struct da_tree *tree, struct da_idle_node *node)
{
    node->older->newer = node->newer;
    node->newer->older = node->older;
    if (da_tree_at(tree, node->key.base) != &node->key)
        return;
    da_tree_remove(tree, &node->key);
    if (node->newer != node)
        da_tree_insert(tree, &node->newer->key);
}

struct da_idle_node *da_idle_at_least(const struct da_tree *tree, uint64_t size)
{
    return newest(da_tree_from(tree, size));
}

struct da_idle_node *da_idle_at_most(const struct da_tree *tree, uint64_t size)
{
    return newest(da_tree_up_to(tree, size));
}
