/* Finding a block from an address inside it. The hash table cannot, so a tree is built on demand.
 */
#include "arena/internal.h"

uint64_t da_new_block_id(void)
{
    static _Atomic uint64_t last = UINT64_C(1) << 48;
    return ++last;
}

void da_index_insert(struct da_arena *arena, struct da_indexed_block *record,
                     const struct da_entry *entry)
{
    *record = (struct da_indexed_block){
        .range = {.base = entry->address + arena->config.margin, .size = da_request_of(entry)}};
    da_tree_insert(&arena->index, &record->range);
}

void da_index_remove(struct da_arena *arena, uint64_t address)
{
    struct da_range *range = da_tree_containing(&arena->index, address);
    da_tree_remove(&arena->index, range);
    da_pool_give(&arena->index_records, range);
}

static bool build_index(struct da_arena *arena)
{
    DA_TABLE_EACH (entry, arena->live) {
        struct da_indexed_block *record = da_pool_take(&arena->index_records);
        if (!record) {
            arena->index = (struct da_tree){0};
            da_pool_clear(&arena->index_records);
            return false;
        }
        da_index_insert(arena, record, entry);
    }
    arena->indexed = true;
    arena->fast = NULL;
    return true;
}

static enum da_standing describe(struct da_arena *arena, uint64_t address,
                                 struct da_description *description)
{
    if (da_arena_standing(arena, address) == DA_FOREIGN)
        return DA_FOREIGN;
    if (!arena->indexed && !build_index(arena))
        return DA_UNKNOWN;
    struct da_indexed_block *block =
        (struct da_indexed_block *)da_tree_containing(&arena->index, address);
    if (!block)
        return DA_NOT_LIVE;
    if (!block->id)
        block->id = da_new_block_id();
    const struct da_range *holding = da_tree_containing(&arena->holdings, address);
    *description =
        (struct da_description){block->range.base,           block->range.size, block->id,
                                holding ? holding->base : 0, block->marked,     !holding};
    return DA_FOUND;
}

enum da_standing da_arena_describe(struct da_arena *arena, uint64_t address,
                                   struct da_description *description)
{
    da_lock(&arena->lock);
    enum da_standing standing = describe(arena, address, description);
    da_unlock(&arena->lock);
    return standing;
}

void da_arena_mark(struct da_arena *arena, uint64_t address, bool marked)
{
    da_lock(&arena->lock);
    struct da_range *range = da_tree_containing(&arena->index, address);
    if (range)
        ((struct da_indexed_block *)range)->marked = marked;
    da_unlock(&arena->lock);
}
