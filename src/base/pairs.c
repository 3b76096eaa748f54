#include "base/pairs.h"

bool da_pairs_add(struct da_pairs *pairs, void *key, void *value)
{
    da_lock(&pairs->lock);
    bool room = pairs->count < DA_MOST_PAIRS;
    if (room)
        pairs->items[pairs->count++] = (struct da_pair){key, value};
    da_unlock(&pairs->lock);
    return room;
}

static struct da_pair *match(struct da_pairs *pairs, const void *key, const void *value)
{
    for (struct da_pair *pair = pairs->items; pair < pairs->items + pairs->count; pair++)
        if ((!key || pair->key == key) && (!value || pair->value == value))
            return pair;
    return NULL;
}

bool da_pairs_remove(struct da_pairs *pairs, const void *key, const void *value)
{
    da_lock(&pairs->lock);
    struct da_pair *pair = match(pairs, key, value);
    if (pair)
        *pair = pairs->items[--pairs->count];
    da_unlock(&pairs->lock);
    return pair != NULL;
}

bool da_pairs_contain(struct da_pairs *pairs, const void *key, const void *value)
{
    /* The usual answer, for which threads on different devices should not share a lock. */
    if (!pairs->count)
        return false;
    da_lock(&pairs->lock);
    bool found = match(pairs, key, value) != NULL;
    da_unlock(&pairs->lock);
    return found;
}

void da_pairs_forget(struct da_pairs *pairs)
{
    pairs->count = 0;
    da_unlock(&pairs->lock);
}
