/*
 * Lists by size class under a bitmap, for the strategies that do not split at any size. A listed
 * entry's `next` goes forward, and its `tag` is the address of the link that points to it.
 * A zeroed set of lists is empty. Everything but the check takes constant time.
 */
#pragma once

#include "base/table.h"

#define DA_CLASSES 128

struct da_classes {
    uint64_t filled[DA_CLASSES / 64];
    struct da_entry *heads[DA_CLASSES];
};

DA_INLINE void da_classes_add(struct da_classes *classes, struct da_entry *entry,
                              unsigned size_class)
{
    struct da_entry **head = &classes->heads[size_class];
    entry->next = *head;
    entry->tag = (uintptr_t)head;
    if (*head)
        (*head)->tag = (uintptr_t)&entry->next;
    *head = entry;
    classes->filled[size_class / 64] |= UINT64_C(1) << size_class % 64;
}

DA_INLINE void da_classes_remove(struct da_classes *classes, struct da_entry *entry,
                                 unsigned size_class)
{
    assert(*(struct da_entry **)entry->tag == entry);
    if (entry->next)
        entry->next->tag = entry->tag;
    *(struct da_entry **)entry->tag = entry->next;
    classes->filled[size_class / 64] ^= (uint64_t)!classes->heads[size_class] << size_class % 64;
}

/* The first class from this one on that has an entry, or DA_CLASSES. */
DA_INLINE unsigned da_classes_from(const struct da_classes *classes, unsigned size_class)
{
    uint64_t wanted = UINT64_MAX << size_class % 64;
    for (unsigned word = size_class / 64; word < DA_CLASSES / 64; word++, wanted = UINT64_MAX)
        if (classes->filled[word] & wanted)
            return word * 64 + da_lowest_bit(classes->filled[word] & wanted);
    return DA_CLASSES;
}

/*
 * The first invariant that is broken, or NULL. The lists should hold `count` entries, each where
 * `class_of` says; it answers DA_CLASSES for one that should be on none.
 */
const char *da_classes_check(const struct da_classes *classes, uint64_t count,
                             unsigned (*class_of)(const struct da_entry *entry));
