/* The parts of the block machinery that are off the fast path. */
#include "heap/blocks.h"

enum devalloc_status da_blocks_init(struct devalloc_heap *heap, unsigned bits)
{
    struct da_blocks *blocks = da_blocks_of(heap);
    blocks->bits = bits;
    blocks->records = da_slabs_start(&heap->host, sizeof(struct da_block));
    blocks->heads = da_host_allocate(&heap->host, da_class_count(bits) * sizeof(void *));
    if (!blocks->heads || !da_table_init(&blocks->live, &heap->host))
        return DEVALLOC_NO_HOST_MEMORY;
    for (size_t i = 0; i < da_class_count(bits); i++)
        blocks->heads[i] = &blocks->end.entry;
    return DEVALLOC_OK;
}

void da_blocks_destroy(struct devalloc_heap *heap)
{
    struct da_blocks *blocks = da_blocks_of(heap);
    da_table_destroy(&blocks->live);
    da_slabs_clear(&blocks->records);
    da_host_release(&heap->host, blocks->heads, da_class_count(blocks->bits) * sizeof(void *));
}

/*
 * Adds a spare record, and grows the table to three buckets for four records. Some records are free
 * blocks, so that keeps chains at about one.
 */
static bool add_record(struct da_blocks *blocks)
{
    if (!da_slabs_grow(&blocks->records))
        return false;
    if (++blocks->record_count / 4 * 3 > blocks->live.buckets)
        da_table_grow(&blocks->live);
    return true;
}

static bool have_spares(struct da_blocks *blocks, unsigned count)
{
    if (!count)
        return true;
    if (!blocks->records.spare && !add_record(blocks))
        return false;
    const struct da_entry *spare = blocks->records.spare;
    return count == 1 || spare->next || add_record(blocks);
}

bool da_blocks_reserve(struct da_blocks *blocks, uint64_t live_blocks)
{
    /* Free blocks never touch, so they outnumber live ones by one at most. */
    while (blocks->record_count < 2 * live_blocks + 4)
        if (!add_record(blocks))
            return false;
    return true;
}

static uint64_t class_of(const struct da_blocks *blocks, const struct da_block *block)
{
    return da_class_of(block->size, blocks->bits);
}

static void list(struct da_blocks *blocks, struct da_block *block)
{
    da_blocks_list(blocks, block, class_of(blocks, block), blocks->bits);
}

static void unlist(struct da_blocks *blocks, struct da_block *block)
{
    da_blocks_unlist(blocks, block, class_of(blocks, block), blocks->bits);
}

enum devalloc_status da_blocks_add_region(struct devalloc_heap *heap, struct da_region *region)
{
    struct da_blocks *blocks = da_blocks_of(heap);
    if (!have_spares(blocks, 2))
        return DEVALLOC_NO_HOST_MEMORY;
    struct da_block *sentinel = da_slabs_take_spare(&blocks->records);
    struct da_block *whole = da_slabs_take_spare(&blocks->records);
    *sentinel = (struct da_block){.entry.tag = DA_LIVE, .left = whole, .right = whole};
    *whole = (struct da_block){.entry.address = region->range.base,
                               .size = region->range.size,
                               .left = sentinel,
                               .right = sentinel};
    list(blocks, whole);
    region->state = sentinel;
    return DEVALLOC_OK;
}

void da_blocks_remove_region(struct devalloc_heap *heap, struct da_region *region)
{
    struct da_blocks *blocks = da_blocks_of(heap);
    assert(da_blocks_region_is_idle(heap, region));
    struct da_block *sentinel = region->state;
    unlist(blocks, sentinel->right);
    da_slabs_give(&blocks->records, sentinel->right);
    da_slabs_give(&blocks->records, sentinel);
}

bool da_blocks_region_is_idle(const struct devalloc_heap *heap, const struct da_region *region)
{
    (void)heap;
    const struct da_block *sentinel = region->state;
    return sentinel->left == sentinel->right && da_block_is_free(sentinel->right);
}

/* The last class that has a free block, or 0. */
static uint64_t highest_class(const struct da_blocks *blocks)
{
    uint64_t row = blocks->filled_rows ? da_highest_bit(blocks->filled_rows) : 0;
    return blocks->filled[row] ? row * 64 + da_highest_bit(blocks->filled[row]) : 0;
}

/*
 * Tries a few blocks of the classes that may fit, when no class is sure to. So a region serves a
 * request of its own size, and a block that is aligned already needs no room for padding.
 */
static struct da_block *last_resort(const struct da_blocks *blocks, uint64_t size,
                                    uint64_t alignment)
{
    const uint64_t classes[] = {highest_class(blocks), da_class_of(size, blocks->bits)};
    for (size_t i = 0; i < DA_COUNT(classes); i++) {
        struct da_entry *entry = blocks->heads[classes[i]];
        for (unsigned probes = DA_MOST_PROBES; probes && entry != &blocks->end.entry; probes--) {
            struct da_block *block = (struct da_block *)entry;
            if (da_fits(entry->address, block->size, size, alignment))
                return block;
            entry = entry->next;
        }
    }
    return NULL;
}

const struct da_block *da_blocks_largest(const struct da_blocks *blocks)
{
    const struct da_block *largest = &blocks->end;
    const struct da_entry *entry = blocks->heads[highest_class(blocks)];
    for (unsigned probes = DA_MOST_PROBES; probes && entry != &blocks->end.entry; probes--) {
        if (((const struct da_block *)entry)->size > largest->size)
            largest = (const struct da_block *)entry;
        entry = entry->next;
    }
    return largest;
}

enum devalloc_status da_blocks_allocate(struct devalloc_heap *heap, uint64_t size,
                                        uint64_t alignment, uint64_t *address)
{
    struct da_blocks *blocks = da_blocks_of(heap);
    uint64_t padded = da_padded_size(heap, size, alignment);
    uint64_t size_class;
    struct da_block *block = da_blocks_find(blocks, padded, &size_class, blocks->bits);
    if (!block)
        block = last_resort(blocks, size, alignment);
    if (!block)
        return DEVALLOC_NO_SPACE;

    uint64_t front = da_padding(block->entry.address, alignment);
    if (!have_spares(blocks, (unsigned)(front > 0) + (unsigned)(block->size - front > size)))
        return DEVALLOC_NO_HOST_MEMORY;
    if (front) {
        unlist(blocks, block);
        list(blocks, da_blocks_split(blocks, block, front));
        list(blocks, block);
    }
    block = da_blocks_carve(blocks, block, class_of(blocks, block), size, blocks->bits);
    *address = block->entry.address;
    return DEVALLOC_OK;
}

struct da_block *da_blocks_first_accepted(const struct da_blocks *blocks, uint64_t size,
                                          bool (*accepts)(void *user, const struct da_block *block),
                                          void *user)
{
    uint64_t size_class;
    struct da_block *block = da_blocks_find(blocks, size, &size_class, blocks->bits);
    if (block && accepts(user, block))
        return block;
    size_class = da_class_of(size, blocks->bits);
    unsigned probes = DA_MOST_PROBES;
    do {
        block = (struct da_block *)blocks->heads[size_class];
        if (block->size >= size && accepts(user, block))
            return block;
    } while (--probes && (size_class = da_blocks_class_above(blocks, size_class, blocks->bits)));
    return NULL;
}

struct da_block *da_blocks_cut_from(struct da_blocks *blocks, struct da_block *block, uint64_t size)
{
    if (!have_spares(blocks, block->size > size))
        return NULL;
    return da_blocks_cut(blocks, block, class_of(blocks, block), size, blocks->bits);
}

enum devalloc_status da_blocks_shrink(struct devalloc_heap *heap, uint64_t address, uint64_t size)
{
    struct da_blocks *blocks = da_blocks_of(heap);
    if (da_blocks_block_size(heap, address) == size)
        return DEVALLOC_OK;
    if (!have_spares(blocks, 1))
        return DEVALLOC_NO_HOST_MEMORY;
    struct da_block *tail = (struct da_block *)da_table_remove(&blocks->live, address);
    struct da_block *kept = da_blocks_split(blocks, tail, size);
    kept->entry.tag = tail->entry.tag;
    da_table_insert(&blocks->live, &kept->entry);
    da_blocks_release(blocks, tail, blocks->bits);
    return DEVALLOC_OK;
}

uint64_t da_blocks_block_size(const struct devalloc_heap *heap, uint64_t address)
{
    const struct da_entry *entry = da_table_find(&da_blocks_of(heap)->live, address);
    return entry ? ((const struct da_block *)entry)->size : 0;
}

void da_blocks_set_owner(struct devalloc_heap *heap, uint64_t address, void *owner)
{
    da_table_find(&da_blocks_of(heap)->live, address)->tag = (uintptr_t)owner + DA_LIVE;
}

int da_blocks_walk_owned(const struct devalloc_heap *heap, const struct da_region *region,
                         da_owned_walk walk_inside, devalloc_visitor visit, void *user)
{
    const struct da_block *sentinel = region->state;
    int stop = 0;
    for (const struct da_block *block = sentinel->right; block != sentinel && !stop;
         block = block->right) {
        struct devalloc_block seen = {block->entry.address, block->size, !da_block_is_free(block)};
        if (walk_inside && seen.live && da_blocks_owner(&block->entry))
            stop = walk_inside(heap, da_blocks_owner(&block->entry), visit, user);
        else
            stop = visit(user, &seen);
    }
    return stop;
}

int da_blocks_walk(const struct devalloc_heap *heap, const struct da_region *region,
                   devalloc_visitor visit, void *user)
{
    return da_blocks_walk_owned(heap, region, NULL, visit, user);
}
