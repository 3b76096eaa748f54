/*
 * The machinery of the buddy systems. A family is a series of sizes in which each is the sum of two
 * earlier ones. An area of any size is covered by roots, the largest first; a block splits into its
 * two summands, and merges only with the other of the pair.
 *
 * Only the leaves have records. Each counts how many times in a row it has been the left part, so
 * two neighbours are buddies exactly when the left one's count is not 0 and the right one's is.
 * Nothing depends on an address's bits, so an area may start anywhere.
 */
#pragma once

#include "base/directory.h"
#include "heap/classes.h"
#include "heap/strategy.h"

/* How many classes below its parent a right part is. A left part is always one below. */
enum da_split {
    DA_HALVES = 1,
    DA_FIBONACCI = 2
};

/*
 * A live block is in the table under the address handed out, and its tag is the padding before
 * that. `left` and `right` ring an area's blocks through a sentinel, which looks live.
 */
struct da_buddy {
    struct da_entry entry;
    struct da_buddy *left;
    struct da_buddy *right;
    uint8_t family;
    uint8_t size_class;
    uint8_t left_turns;
    bool live;
};

struct da_family {
    struct da_classes free;
    enum da_split split;
    unsigned class_count;
    uint64_t sizes[DA_CLASSES]; /* then UINT64_MAX */
    uint8_t class_from_bit[64]; /* the first class of at least 2^i bytes */
};

struct da_buddies {
    struct da_directory directory;
    struct da_family families[2];
};

/*
 * The state of a system of one family, whose regions are its areas, with their sentinels as state.
 */
struct da_buddy_heap {
    struct devalloc_heap heap;
    struct da_buddies buddies;
};

struct da_buddy_census {
    uint64_t live;
    uint64_t free[2];
};

/* Fills in a zeroed family. A `smallest` of 0 makes one with no classes. */
void da_family_init(struct da_family *family, uint64_t smallest, enum da_split split);

/* The first class that holds `size`, or `class_count`. */
DA_INLINE unsigned da_family_class_for(const struct da_family *family, uint64_t size)
{
    unsigned size_class = family->class_from_bit[da_highest_bit(size)];
    while (family->sizes[size_class] < size)
        size_class++;
    return size_class;
}

/* The smallest size of the family that holds `size`, or 0. */
uint64_t da_family_round_up(const struct da_family *family, uint64_t size);
/* The largest class that `size` holds. There must be one. */
unsigned da_family_class_within(const struct da_family *family, uint64_t size);

DA_INLINE unsigned da_family_right_class(const struct da_family *family, unsigned size_class)
{
    return size_class > family->split ? size_class - family->split : 0;
}

/*
 * Covers an area, a multiple of the family's smallest size, with free roots, and returns its
 * sentinel, whose tag is the caller's. NULL when the host has no memory.
 */
struct da_buddy *da_buddies_add_area(struct da_buddies *buddies, unsigned family, uint64_t base,
                                     uint64_t size);
void da_buddies_remove_area(struct da_buddies *buddies, struct da_buddy *sentinel);
/* Takes logarithmic time, since only that many free blocks can lie in a row. */
bool da_buddies_area_is_idle(const struct da_buddy *sentinel);

enum devalloc_status da_buddies_allocate(struct da_buddies *buddies, unsigned family, uint64_t size,
                                         uint64_t alignment, uint64_t *address);
/* Frees and merges. Returns the free block that results, or NULL if no live block starts there. */
struct da_buddy *da_buddies_free(struct da_buddies *buddies, uint64_t address);
enum devalloc_status da_buddies_shrink(struct da_buddies *buddies, uint64_t address, uint64_t size);
uint64_t da_buddies_block_size(const struct da_buddies *buddies, uint64_t address);
int da_buddies_walk(const struct da_buddies *buddies, const struct da_buddy *sentinel,
                    devalloc_visitor visit, void *user);

/* Each gives the first invariant that is broken, or NULL. Check every area, and then the lists. */
const char *da_buddies_check_area(const struct da_buddies *buddies, const struct da_buddy *sentinel,
                                  struct da_buddy_census *census);
const char *da_buddies_check_lists(const struct da_buddies *buddies,
                                   const struct da_buddy_census *census);
