/* The AVL tree, without recursion. */
#include "base/tree.h"

#include <assert.h>
#include <stddef.h>

/* An AVL tree this high would hold more records than there are bytes. */
#define MAX_HEIGHT 96

/* The links from the root down to some place. */
struct path {
    struct da_range **links[MAX_HEIGHT];
    size_t length;
};

static int height(const struct da_range *range)
{
    return range ? range->height : 0;
}

static void measure(struct da_range *range)
{
    int left = height(range->child[0]);
    int right = height(range->child[1]);
    range->height = 1 + (left > right ? left : right);
}

/* Lifts the child on `side` into its parent's place. */
static void lift(struct da_range **link, int side)
{
    struct da_range *parent = *link;
    struct da_range *child = parent->child[side];
    parent->child[side] = child->child[!side];
    child->child[!side] = parent;
    measure(parent);
    measure(child);
    *link = child;
}

static void balance(struct da_range **link)
{
    struct da_range *range = *link;
    int side = height(range->child[1]) > height(range->child[0]);
    struct da_range *taller = range->child[side];
    if (!taller || taller->height - height(range->child[!side]) < 2) {
        measure(range);
        return;
    }
    struct da_range *inner = taller->child[!side];
    if (inner && inner->height > height(taller->child[side]))
        lift(&range->child[side], !side);
    lift(link, side);
}

/* Stops at a subtree whose height has not changed, since nothing above it can have. */
static void balance_path(struct path *path)
{
    while (path->length) {
        struct da_range **link = path->links[--path->length];
        int before = (*link)->height;
        balance(link);
        if ((*link)->height == before)
            return;
    }
}

/* The link that holds `base`, or would. The path gets the links above it. */
static struct da_range **descend(struct da_range **link, uint64_t base, struct path *path)
{
    while (*link && (*link)->base != base) {
        path->links[path->length++] = link;
        link = &(*link)->child[base > (*link)->base];
    }
    return link;
}

void da_tree_insert(struct da_tree *tree, struct da_range *range)
{
    struct path path;
    path.length = 0;
    range->child[0] = range->child[1] = NULL;
    range->height = 1;
    struct da_range **link = descend(&tree->root, range->base, &path);
    assert(!*link);
    *link = range;
    balance_path(&path);
}

static struct da_range *take_first(struct da_range **link)
{
    struct path path;
    path.length = 0;
    for (; (*link)->child[0]; link = &(*link)->child[0])
        path.links[path.length++] = link;
    struct da_range *first = *link;
    *link = first->child[1];
    balance_path(&path);
    return first;
}

void da_tree_remove(struct da_tree *tree, struct da_range *range)
{
    struct path path;
    path.length = 0;
    struct da_range **link = descend(&tree->root, range->base, &path);
    assert(*link == range);
    if (range->child[1]) {
        struct da_range *heir = take_first(&range->child[1]);
        heir->child[0] = range->child[0];
        heir->child[1] = range->child[1];
        *link = heir;
        balance(link);
    } else {
        *link = range->child[0];
    }
    balance_path(&path);
}

struct da_range *da_tree_containing(const struct da_tree *tree, uint64_t address)
{
    struct da_range *range = tree->root;
    while (range && (address < range->base || address - range->base >= range->size))
        range = range->child[address >= range->base];
    return range;
}

struct da_range *da_tree_at(const struct da_tree *tree, uint64_t base)
{
    struct da_range *range = da_tree_from(tree, base);
    return range && range->base == base ? range : NULL;
}

struct da_range *da_tree_from(const struct da_tree *tree, uint64_t address)
{
    struct da_range *found = NULL;
    for (struct da_range *range = tree->root; range; range = range->child[range->base < address])
        if (range->base >= address)
            found = range;
    return found;
}

struct da_range *da_tree_up_to(const struct da_tree *tree, uint64_t address)
{
    struct da_range *found = NULL;
    for (struct da_range *range = tree->root; range; range = range->child[range->base <= address])
        if (range->base <= address)
            found = range;
    return found;
}

struct da_range *da_tree_next(const struct da_tree *tree, const struct da_range *range)
{
    return range->base == UINT64_MAX ? NULL : da_tree_from(tree, range->base + 1);
}
