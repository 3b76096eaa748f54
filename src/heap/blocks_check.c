/* The invariants of the block machinery. */
#include "heap/blocks.h"

struct census {
    uint64_t live;
    uint64_t free;
};

static const char *check_ring(const struct da_block *sentinel, uint64_t records,
                              struct census *census)
{
    const struct da_block *block = sentinel;
    do {
        const struct da_block *right = block->right;
        if (right->left != block || !records--)
            return "two neighbours disagree about each other";
        if (da_block_is_free(block) && da_block_is_free(right))
            return "two free neighbours are not merged";
        if (block != sentinel)
            ++*(da_block_is_free(block) ? &census->free : &census->live);
        block = right;
    } while (block != sentinel);
    return NULL;
}

static const char *check_list(const struct da_blocks *blocks, size_t size_class,
                              struct census *census)
{
    struct da_entry *const *link = &blocks->heads[size_class];
    bool marked = blocks->filled[size_class / 64] >> size_class % 64 & 1;
    if (marked != (*link != &blocks->end.entry))
        return "a bitmap disagrees with its list";
    for (; *link != &blocks->end.entry; link = &(*link)->next) {
        const struct da_block *block = (const struct da_block *)*link;
        if (block->entry.tag != (uintptr_t)link || !census->free--)
            return "a free list is broken";
        if (!block->size || da_class_of(block->size, blocks->bits) != size_class ||
            block->size_class != size_class)
            return "a free block is on the wrong list";
    }
    return NULL;
}

const char *da_blocks_check(const struct devalloc_heap *heap)
{
    const struct da_blocks *blocks = da_blocks_of(heap);
    struct census census = {0};
    const char *problem = NULL;
    DA_TREE_EACH (range, &heap->regions)
        if (!problem)
            problem = check_ring(((struct da_region *)range)->state, blocks->record_count, &census);
    for (size_t i = 0; i < da_class_count(blocks->bits) && !problem; i++)
        problem = check_list(blocks, i, &census);
    if (problem)
        return problem;
    if (census.free)
        return "a free block is on no list";

    for (size_t row = 0; blocks->bits && row < DA_ROWS; row++)
        if ((blocks->filled_rows >> row & 1) != (blocks->filled[row] != 0))
            return "the two levels of bitmap disagree";
    DA_TABLE_EACH (entry, &blocks->live)
        if (!(entry->tag & DA_LIVE) || !census.live--)
            return "the table holds a block that is not live";
    return census.live ? "a live block is not in the table" : NULL;
}
