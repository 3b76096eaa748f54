/*
 * The block machinery of segregated fit and TLSF: free lists by size class under two levels of
 * bitmaps, with records in host memory where boundary tags would be.
 *
 * The two differ only in `bits`, the log of the classes in each power of two. The constant-time
 * paths are inline and take it as a constant, so neither pays for the other, and the arena can
 * compile them into its own fast path.
 */
#pragma once

#include "base/table.h"
#include "heap/strategy.h"

#define DA_SEGREGATED_BITS 0
#define DA_TLSF_BITS 6
#define DA_ROWS (64 - DA_TLSF_BITS + 1)

/* The most free blocks that one search looks at, so that every search takes constant time. */
#define DA_MOST_PROBES 16

/* Set in the tag of a live block; the other bits are the caller's. */
#define DA_LIVE 1

/*
 * A live block is in the table. A free one is on its class's list: `entry.next` goes forward, and
 * `entry.tag` is the address of the link that points here. `left` and `right` ring a region's
 * blocks through a sentinel, which looks live, so that nothing merges past a region's end.
 */
struct da_block {
    struct da_entry entry;
    uint64_t size;
    struct da_block *left;
    struct da_block *right;
    void *region_note; /* the caller's, and the same throughout a region */
    union {
        uint64_t note;       /* the caller's, while the block is live */
        uint64_t size_class; /* while it is free */
    };
};

struct da_blocks {
    struct da_slabs records;
    uint64_t record_count;
    struct da_block end;      /* ends every list; its size is 0, so it fits nothing */
    uint64_t filled_rows;     /* a bit for each nonzero word of `filled` */
    uint64_t filled[DA_ROWS]; /* a bit for each class with a free block */
    struct da_table live;
    unsigned bits;
    struct da_entry **heads;
};

/* The state of both strategies, and the start of any that builds on them. */
struct da_block_heap {
    struct devalloc_heap heap;
    struct da_blocks blocks;
};

extern const struct da_strategy da_tlsf DA_HIDDEN;
extern const struct da_strategy da_segregated_fit DA_HIDDEN;

DA_INLINE struct da_blocks *da_blocks_of(const struct devalloc_heap *heap)
{
    return &((struct da_block_heap *)heap)->blocks;
}

/* Each of these is the strategy operation of the same name, for a da_block_heap. */
enum devalloc_status da_blocks_init(struct devalloc_heap *heap, unsigned bits);
void da_blocks_destroy(struct devalloc_heap *heap);
enum devalloc_status da_blocks_add_region(struct devalloc_heap *heap, struct da_region *region);
void da_blocks_remove_region(struct devalloc_heap *heap, struct da_region *region);
bool da_blocks_region_is_idle(const struct devalloc_heap *heap, const struct da_region *region);
enum devalloc_status da_blocks_allocate(struct devalloc_heap *heap, uint64_t size,
                                        uint64_t alignment, uint64_t *address);
enum devalloc_status da_blocks_shrink(struct devalloc_heap *heap, uint64_t address, uint64_t size);
uint64_t da_blocks_block_size(const struct devalloc_heap *heap, uint64_t address);
int da_blocks_walk(const struct devalloc_heap *heap, const struct da_region *region,
                   devalloc_visitor visit, void *user);
const char *da_blocks_check(const struct devalloc_heap *heap);

/* A strategy that subdivides a live block keeps its own record of it, the owner, in the tag. */
void da_blocks_set_owner(struct devalloc_heap *heap, uint64_t address, void *owner);

DA_INLINE void *da_blocks_owner(const struct da_entry *live)
{
    return (void *)(live->tag - DA_LIVE);
}

typedef int (*da_owned_walk)(const struct devalloc_heap *heap, const void *owner,
                             devalloc_visitor visit, void *user);

/* A walk that leaves each block with an owner to `walk_inside`. */
int da_blocks_walk_owned(const struct devalloc_heap *heap, const struct da_region *region,
                         da_owned_walk walk_inside, devalloc_visitor visit, void *user);

/* Makes records ahead, so that this many live blocks need no more host memory. */
bool da_blocks_reserve(struct da_blocks *blocks, uint64_t live_blocks);

/* The largest free block that a request would find, or one of size 0. Takes constant time. */
const struct da_block *da_blocks_largest(const struct da_blocks *blocks);

/*
 * A free block of at least `size` that the caller `accepts`, or NULL. It offers the block that
 * da_blocks_find() gives, and then the first of each of the next few classes. That takes constant
 * time, and so may miss a block that would do.
 */
struct da_block *da_blocks_first_accepted(const struct da_blocks *blocks, uint64_t size,
                                          bool (*accepts)(void *user, const struct da_block *block),
                                          void *user);

/* Takes the first `size` bytes of a free block. NULL without host memory. */
struct da_block *da_blocks_cut_from(struct da_blocks *blocks, struct da_block *block,
                                    uint64_t size);

DA_INLINE size_t da_class_count(unsigned bits)
{
    return bits ? (size_t)(64 - bits + 1) << bits : 64;
}

DA_INLINE uint64_t da_class_of(uint64_t size, unsigned bits)
{
    if (!bits)
        return da_highest_bit(size);
    uint64_t shift = da_highest_bit(size | 1U << bits) - bits;
    return (shift << bits) + (size >> shift);
}

/* The one block of a region of `size` that has just been added, which heads its class's list. */
DA_INLINE struct da_block *da_blocks_just_added(const struct da_blocks *blocks, uint64_t size)
{
    struct da_block *block = (struct da_block *)blocks->heads[da_class_of(size, blocks->bits)];
    assert(block->size == size && block->left == block->right);
    return block;
}

DA_INLINE bool da_block_is_free(const struct da_block *block)
{
    return !(block->entry.tag & DA_LIVE);
}

DA_INLINE void da_blocks_list(struct da_blocks *blocks, struct da_block *block, uint64_t size_class,
                              unsigned bits)
{
    assert(block->size && size_class == da_class_of(block->size, bits));
    struct da_entry **head = &blocks->heads[size_class];
    struct da_entry *first = *head;
    block->entry.next = first;
    block->entry.tag = (uintptr_t)head;
    block->size_class = size_class;
    first->tag = (uintptr_t)&block->entry.next;
    *head = &block->entry;
    uint64_t row = bits ? size_class / 64 : 0;
    blocks->filled[row] |= UINT64_C(1) << size_class % 64;
    if (bits)
        blocks->filled_rows |= UINT64_C(1) << row;
}

/*
 * Takes a block off its list. It has no branch, since whether a list empties is too random to
 * predict.
 */
DA_INLINE void da_blocks_unlist(struct da_blocks *blocks, struct da_block *block,
                                uint64_t size_class, unsigned bits)
{
    assert(da_block_is_free(block) && *(struct da_entry **)block->entry.tag == &block->entry);
    assert(size_class == block->size_class);
    struct da_entry *next = block->entry.next;
    next->tag = block->entry.tag;
    *(struct da_entry **)block->entry.tag = next;
    uint64_t row = bits ? size_class / 64 : 0;
    uint64_t emptied = blocks->heads[size_class] == &blocks->end.entry;
    uint64_t filled = blocks->filled[row] ^= emptied << size_class % 64;
    if (bits)
        blocks->filled_rows ^= (uint64_t)!filled << row;
}

/* The first class above this one with a free block, or 0. */
DA_INLINE uint64_t da_blocks_class_above(const struct da_blocks *blocks, uint64_t size_class,
                                         unsigned bits)
{
    uint64_t row = bits ? size_class / 64 : 0;
    uint64_t filled = blocks->filled[row] & ~UINT64_C(1) << size_class % 64;
    if (!filled) {
        uint64_t rows = bits ? blocks->filled_rows & ~UINT64_C(1) << row : 0;
        if (DA_UNLIKELY(!rows))
            return 0;
        row = da_lowest_bit(rows);
        filled = blocks->filled[row];
    }
    uint64_t above = row * 64 + da_lowest_bit(filled);
    DA_ASSUME(above);
    return above;
}

/*
 * A free block of at least `size` and its class, or NULL. Segregated fit rounds the request up to
 * a class where everything fits. TLSF first tries the head of the request's own class, which
 * brings its footprint close to that of best fit.
 */
DA_INLINE struct da_block *da_blocks_find(const struct da_blocks *blocks, uint64_t size,
                                          uint64_t *size_class, unsigned bits)
{
    *size_class = da_class_of(size, bits);
    struct da_block *own = (struct da_block *)blocks->heads[*size_class];
    if (own->size >= size && (bits || da_is_power_of_two(size)))
        return own;
    *size_class = da_blocks_class_above(blocks, *size_class, bits);
    if (DA_UNLIKELY(!*size_class))
        return NULL;
    struct da_block *above = (struct da_block *)blocks->heads[*size_class];
    DA_ASSUME(above);
    return above;
}

/* Moves the first `size` bytes of a larger block into a spare record, which is on no list. */
DA_INLINE struct da_block *da_blocks_split(struct da_blocks *blocks, struct da_block *block,
                                           uint64_t size)
{
    assert(size && size < block->size);
    struct da_block *front = da_slabs_take_spare(&blocks->records);
    struct da_block *left = block->left;
    front->entry.address = block->entry.address;
    front->size = size;
    front->left = left;
    front->right = block;
    front->region_note = block->region_note;
    left->right = block->left = front;
    block->entry.address += size;
    block->size -= size;
    return front;
}

/*
 * Takes the first `size` bytes of a free block. Unless that is all of it, a record must be spare.
 */
DA_INLINE struct da_block *da_blocks_cut(struct da_blocks *blocks, struct da_block *block,
                                         uint64_t size_class, uint64_t size, unsigned bits)
{
    if (block->size == size) {
        da_blocks_unlist(blocks, block, size_class, bits);
    } else {
        struct da_block *rest = block;
        uint64_t rest_class = da_class_of(rest->size - size, bits);
        block = da_blocks_split(blocks, rest, size);
        if (rest_class != size_class) {
            da_blocks_unlist(blocks, rest, size_class, bits);
            da_blocks_list(blocks, rest, rest_class, bits);
        }
    }
    return block;
}

/* Cuts as da_blocks_cut() does, and makes the block live. */
DA_INLINE struct da_block *da_blocks_carve(struct da_blocks *blocks, struct da_block *block,
                                           uint64_t size_class, uint64_t size, unsigned bits)
{
    block = da_blocks_cut(blocks, block, size_class, size, bits);
    block->entry.tag = DA_LIVE;
    da_table_insert(&blocks->live, &block->entry);
    return block;
}

/* The usual allocation, with no call in it. NULL if da_blocks_allocate() must decide. */
DA_INLINE struct da_block *da_blocks_take(struct da_blocks *blocks, uint64_t size, unsigned bits)
{
    uint64_t size_class;
    struct da_block *block = da_blocks_find(blocks, size, &size_class, bits);
    if (DA_UNLIKELY(!block || !blocks->records.spare))
        return NULL;
    return da_blocks_carve(blocks, block, size_class, size, bits);
}

/* Takes a free neighbour off its list and recycles its record. Returns its size. */
DA_INLINE uint64_t da_blocks_absorb(struct da_blocks *blocks, struct da_block *neighbour,
                                    unsigned bits)
{
    uint64_t size = neighbour->size;
    da_blocks_unlist(blocks, neighbour, neighbour->size_class, bits);
    da_slabs_give(&blocks->records, neighbour);
    return size;
}

/* Frees a block that is already out of the table, merging it with its free neighbours. */
DA_INLINE void da_blocks_release(struct da_blocks *blocks, struct da_block *block, unsigned bits)
{
    uint64_t size = block->size;
    struct da_block *left = block->left;
    struct da_block *right = block->right;
    assert(left->right == block && right->left == block);
    if (da_block_is_free(left)) {
        block->entry.address = left->entry.address;
        block->left = left->left;
        left->left->right = block;
        size += da_blocks_absorb(blocks, left, bits);
    }
    if (da_block_is_free(right)) {
        block->right = right->right;
        right->right->left = block;
        size += da_blocks_absorb(blocks, right, bits);
    }
    assert(!da_block_is_free(block->left) && !da_block_is_free(block->right));
    block->size = size;
    da_blocks_list(blocks, block, da_class_of(size, bits), bits);
}

/* The strategy's `allocate`, with the usual case inline. */
DA_INLINE enum devalloc_status da_blocks_allocate_inline(struct devalloc_heap *heap, uint64_t size,
                                                         uint64_t alignment, uint64_t *address,
                                                         unsigned bits)
{
    if (DA_UNLIKELY(alignment != heap->granularity))
        return da_blocks_allocate(heap, size, alignment, address);
    struct da_block *block = da_blocks_take(da_blocks_of(heap), size, bits);
    if (DA_UNLIKELY(!block))
        return da_blocks_allocate(heap, size, heap->granularity, address);
    *address = block->entry.address;
    return DEVALLOC_OK;
}

/* The strategy's `free`. */
DA_INLINE bool da_blocks_free(struct devalloc_heap *heap, uint64_t address, unsigned bits)
{
    struct da_blocks *blocks = da_blocks_of(heap);
    struct da_entry *entry = da_table_remove(&blocks->live, address);
    if (DA_UNLIKELY(!entry))
        return false;
    da_blocks_release(blocks, (struct da_block *)entry, bits);
    return true;
}

/* Defines a strategy that is this machinery and nothing more. */
#define DA_BLOCK_STRATEGY(symbol, text, bits)                                                      \
    static enum devalloc_status init(struct devalloc_heap *heap)                                   \
    {                                                                                              \
        return da_blocks_init(heap, bits);                                                         \
    }                                                                                              \
    static enum devalloc_status allocate(struct devalloc_heap *heap, uint64_t size,                \
                                         uint64_t alignment, uint64_t *address)                    \
    {                                                                                              \
        return da_blocks_allocate_inline(heap, size, alignment, address, bits);                    \
    }                                                                                              \
    static bool free_block(struct devalloc_heap *heap, uint64_t address)                           \
    {                                                                                              \
        return da_blocks_free(heap, address, bits);                                                \
    }                                                                                              \
    const struct da_strategy symbol = {                                                            \
        .name = (text),                                                                            \
        .state_size = sizeof(struct da_block_heap),                                                \
        .init = init,                                                                              \
        .destroy = da_blocks_destroy,                                                              \
        .add_region = da_blocks_add_region,                                                        \
        .remove_region = da_blocks_remove_region,                                                  \
        .region_is_idle = da_blocks_region_is_idle,                                                \
        .region_size = da_padded_size,                                                             \
        .allocate = allocate,                                                                      \
        .free = free_block,                                                                        \
        .shrink = da_blocks_shrink,                                                                \
        .block_size = da_blocks_block_size,                                                        \
        .walk = da_blocks_walk,                                                                    \
        .check = da_blocks_check,                                                                  \
    }
