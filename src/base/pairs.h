/* A short, unordered list of pairs of handles that takes no memory. Thread-safe; zeroed is empty.
 */
#pragma once

#include "base/lock.h"

#define DA_MOST_PAIRS 4096

struct da_pair {
    void *key;
    void *value;
};

struct da_pairs {
    struct da_lock lock;
    atomic_size_t count;
    struct da_pair items[DA_MOST_PAIRS];
};

/* False when the list is full. A pair may be in it more than once. */
bool da_pairs_add(struct da_pairs *pairs, void *key, void *value);

/* In these, NULL matches any key or any value. */

/* Removes one match, if there is one. */
bool da_pairs_remove(struct da_pairs *pairs, const void *key, const void *value);
bool da_pairs_contain(struct da_pairs *pairs, const void *key, const void *value);

/* In a forked child, where the lock's owner may be gone. */
void da_pairs_forget(struct da_pairs *pairs);
