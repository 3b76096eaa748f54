/* Splitting and merging buddies, for every buddy strategy. */
#include "heap/buddies.h"

void da_family_init(struct da_family *family, uint64_t smallest, enum da_split split)
{
    family->split = split;
    unsigned count = 0;
    for (uint64_t size = smallest; size;) {
        family->sizes[count++] = size;
        if (__builtin_add_overflow(size, family->sizes[da_family_right_class(family, count)],
                                   &size))
            break;
    }
    family->class_count = count;
    family->sizes[count] = UINT64_MAX;
    for (unsigned bit = 0, size_class = 0; bit < 64; bit++) {
        while (family->sizes[size_class] < UINT64_C(1) << bit)
            size_class++;
        family->class_from_bit[bit] = size_class;
    }
}

uint64_t da_family_round_up(const struct da_family *family, uint64_t size)
{
    unsigned size_class = da_family_class_for(family, size);
    return size_class < family->class_count ? family->sizes[size_class] : 0;
}

unsigned da_family_class_within(const struct da_family *family, uint64_t size)
{
    return da_family_class_for(family, size) - (da_family_round_up(family, size) != size);
}

DA_INLINE void list(struct da_family *family, struct da_buddy *block)
{
    da_classes_add(&family->free, &block->entry, block->size_class);
}

DA_INLINE void unlist(struct da_family *family, struct da_buddy *block)
{
    da_classes_remove(&family->free, &block->entry, block->size_class);
}

/* Makes a spare record a free block to the right of `left`, on no list. */
DA_INLINE struct da_buddy *add_right_of(struct da_buddies *buddies, struct da_buddy *left,
                                        uint64_t address, unsigned size_class)
{
    struct da_buddy *block = da_directory_take(&buddies->directory);
    block->entry.address = address;
    block->left = left;
    block->right = left->right;
    block->family = left->family;
    block->size_class = size_class;
    block->left_turns = 0;
    block->live = false;
    left->right = left->right->left = block;
    return block;
}

DA_INLINE void drop(struct da_buddies *buddies, struct da_buddy *block)
{
    block->left->right = block->right;
    block->right->left = block->left;
    da_directory_give(&buddies->directory, block);
}

struct da_buddy *da_buddies_add_area(struct da_buddies *buddies, unsigned family, uint64_t base,
                                     uint64_t size)
{
    struct da_family *kin = &buddies->families[family];
    unsigned roots = 0;
    for (uint64_t rest = size; rest; rest -= kin->sizes[da_family_class_within(kin, rest)])
        roots++;
    if (!da_directory_reserve(&buddies->directory, roots + 1))
        return NULL;
    struct da_buddy *sentinel = da_directory_take(&buddies->directory);
    *sentinel =
        (struct da_buddy){.left = sentinel, .right = sentinel, .family = family, .live = true};
    for (uint64_t offset = 0; offset < size; offset += kin->sizes[sentinel->left->size_class]) {
        unsigned size_class = da_family_class_within(kin, size - offset);
        list(kin, add_right_of(buddies, sentinel->left, base + offset, size_class));
    }
    return sentinel;
}

void da_buddies_remove_area(struct da_buddies *buddies, struct da_buddy *sentinel)
{
    while (sentinel->right != sentinel) {
        unlist(&buddies->families[sentinel->family], sentinel->right);
        drop(buddies, sentinel->right);
    }
    da_directory_give(&buddies->directory, sentinel);
}

bool da_buddies_area_is_idle(const struct da_buddy *sentinel)
{
    const struct da_buddy *block = sentinel->right;
    while (!block->live)
        block = block->right;
    return block == sentinel;
}

/* Shrinks a block to its left part, and returns the right part, which takes a spare record. */
DA_INLINE struct da_buddy *split(struct da_buddies *buddies, const struct da_family *family,
                                 struct da_buddy *block, uint64_t start)
{
    assert(block->size_class);
    unsigned right_class = da_family_right_class(family, block->size_class);
    block->size_class--;
    block->left_turns++;
    return add_right_of(buddies, block, start + family->sizes[block->size_class], right_class);
}

/*
 * Splits a block for as long as one part holds the request. If both do, it takes the smaller, or
 * the left of two equal ones.
 */
static struct da_buddy *whittle(struct da_buddies *buddies, struct da_family *family,
                                struct da_buddy *block, uint64_t size, uint64_t alignment)
{
    while (block->size_class) {
        uint64_t start = block->entry.address;
        uint64_t left_size = family->sizes[block->size_class - 1];
        uint64_t right_size = family->sizes[block->size_class] - left_size;
        bool left_fits = da_fits(start, left_size, size, alignment);
        bool go_right = (!left_fits || right_size < left_size) &&
                        da_fits(start + left_size, right_size, size, alignment);
        if (!left_fits && !go_right)
            break;
        struct da_buddy *right = split(buddies, family, block, start);
        list(family, go_right ? block : right);
        block = go_right ? right : block;
    }
    return block;
}

/*
 * Finds a free block from this class up. Only the head of each list is tried, and it always fits
 * unless the request has an alignment of its own.
 */
static struct da_buddy *find_free(const struct da_family *family, unsigned size_class,
                                  uint64_t size, uint64_t alignment)
{
    for (; (size_class = da_classes_from(&family->free, size_class)) < DA_CLASSES; size_class++) {
        struct da_entry *head = family->free.heads[size_class];
        if (da_fits(head->address, family->sizes[size_class], size, alignment))
            return (struct da_buddy *)head;
    }
    return NULL;
}

enum devalloc_status da_buddies_allocate(struct da_buddies *buddies, unsigned family, uint64_t size,
                                         uint64_t alignment, uint64_t *address)
{
    struct da_family *kin = &buddies->families[family];
    unsigned size_class = da_family_class_for(kin, size);
    struct da_buddy *block = find_free(kin, size_class, size, alignment);
    if (!block)
        return DEVALLOC_NO_SPACE;
    if (!da_directory_reserve(&buddies->directory, block->size_class - size_class))
        return DEVALLOC_NO_HOST_MEMORY;
    unlist(kin, block);
    if (block->size_class > size_class)
        block = whittle(buddies, kin, block, size, alignment);
    block->live = true;
    block->entry.tag = da_padding(block->entry.address, alignment);
    *address = block->entry.address += block->entry.tag;
    da_table_insert(&buddies->directory.table, &block->entry);
    return DEVALLOC_OK;
}

struct da_buddy *da_buddies_free(struct da_buddies *buddies, uint64_t address)
{
    struct da_buddy *block = (struct da_buddy *)da_table_remove(&buddies->directory.table, address);
    if (!block)
        return NULL;
    struct da_family *family = &buddies->families[block->family];
    block->entry.address -= block->entry.tag;
    block->live = false;
    for (;;) {
        struct da_buddy *other = block->left_turns ? block->right : block->left;
        if (other->live || !other->left_turns == !block->left_turns)
            break;
        unlist(family, other);
        block = block->left_turns ? block : other;
        assert(block->right->size_class == da_family_right_class(family, block->size_class + 1U));
        drop(buddies, block->right);
        block->size_class++;
        block->left_turns--;
    }
    list(family, block);
    return block;
}

enum devalloc_status da_buddies_shrink(struct da_buddies *buddies, uint64_t address, uint64_t size)
{
    struct da_buddy *block = (struct da_buddy *)da_table_find(&buddies->directory.table, address);
    struct da_family *family = &buddies->families[block->family];
    uint64_t padding = block->entry.tag;
    unsigned size_class = da_family_class_for(family, padding + size);
    if (!da_directory_reserve(&buddies->directory, block->size_class - size_class))
        return DEVALLOC_NO_HOST_MEMORY;
    while (block->size_class > size_class)
        list(family, split(buddies, family, block, address - padding));
    return DEVALLOC_OK;
}

static uint64_t padding_of(const struct da_buddy *block)
{
    return block->live ? block->entry.tag : 0;
}

static uint64_t usable_size(const struct da_buddies *buddies, const struct da_buddy *block)
{
    return buddies->families[block->family].sizes[block->size_class] - padding_of(block);
}

uint64_t da_buddies_block_size(const struct da_buddies *buddies, uint64_t address)
{
    const struct da_entry *entry = da_table_find(&buddies->directory.table, address);
    return entry ? usable_size(buddies, (const struct da_buddy *)entry) : 0;
}

int da_buddies_walk(const struct da_buddies *buddies, const struct da_buddy *sentinel,
                    devalloc_visitor visit, void *user)
{
    for (const struct da_buddy *block = sentinel->right; block != sentinel; block = block->right) {
        struct devalloc_block seen = {block->entry.address, usable_size(buddies, block),
                                      block->live};
        int stop = da_visit_gap(seen.address - padding_of(block), seen.address, visit, user);
        if (stop || (stop = visit(user, &seen)))
            return stop;
    }
    return 0;
}
