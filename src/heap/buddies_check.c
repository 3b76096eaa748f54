/* The invariants of the buddy systems. */
#include "heap/buddies.h"

struct part {
    unsigned size_class;
    unsigned left_turns;
};

/* Left parts whose right parts have yet to be completed. */
struct waiting {
    struct part parts[DA_CLASSES];
    size_t count;
};

/* Rebuilds the tree from its leaves, left to right. False when they cannot have come from one. */
static bool add_leaf(struct waiting *waiting, const struct da_family *family, struct part part)
{
    while (!part.left_turns && waiting->count) {
        struct part left = waiting->parts[--waiting->count];
        if (part.size_class != da_family_right_class(family, left.size_class + 1))
            return false;
        part = (struct part){left.size_class + 1, left.left_turns - 1};
    }
    if (part.size_class >= family->class_count || waiting->count == DA_CLASSES)
        return false;
    if (part.left_turns)
        waiting->parts[waiting->count++] = part;
    return true;
}

const char *da_buddies_check_area(const struct da_buddies *buddies, const struct da_buddy *sentinel,
                                  struct da_buddy_census *census)
{
    const struct da_family *family = &buddies->families[sentinel->family];
    struct waiting waiting = {0};
    for (const struct da_buddy *left = sentinel, *block;; left = block) {
        block = left->right;
        if (block->left != left || block->family != sentinel->family)
            return "two neighbouring buddies disagree about each other";
        if (block == sentinel)
            return waiting.count ? "a block has no buddy" : NULL;
        if (!add_leaf(&waiting, family, (struct part){block->size_class, block->left_turns}))
            return "two buddies do not add up to their parent";
        if (!left->live && !block->live && left->left_turns && !block->left_turns)
            return "two free buddies are not merged";
        ++*(block->live ? &census->live : &census->free[sentinel->family]);
    }
}

static unsigned class_if_free(const struct da_entry *entry)
{
    const struct da_buddy *block = (const struct da_buddy *)entry;
    return block->live ? DA_CLASSES : block->size_class;
}

const char *da_buddies_check_lists(const struct da_buddies *buddies,
                                   const struct da_buddy_census *census)
{
    const char *problem = da_directory_check(&buddies->directory, census->live);
    for (size_t i = 0; i < DA_COUNT(buddies->families) && !problem; i++)
        problem = da_classes_check(&buddies->families[i].free, census->free[i], class_if_free);
    return problem;
}
