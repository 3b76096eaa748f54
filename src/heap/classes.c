/* The invariants of the lists by size class. */
#include "heap/classes.h"

const char *da_classes_check(const struct da_classes *classes, uint64_t count,
                             unsigned (*class_of)(const struct da_entry *entry))
{
    for (unsigned size_class = 0; size_class < DA_CLASSES; size_class++) {
        struct da_entry *const *link = &classes->heads[size_class];
        if ((classes->filled[size_class / 64] >> size_class % 64 & 1) != (*link != NULL))
            return "a class's bit disagrees with its list";
        for (; *link; link = &(*link)->next) {
            if ((*link)->tag != (uintptr_t)link || !count--)
                return "a class's list is broken";
            if (class_of(*link) != size_class)
                return "a record is in the wrong class";
        }
    }
    return count ? "a record is missing from its class" : NULL;
}
