/* Blocks going out and coming back, for every strategy, within the memory that is held. */
#include "arena/internal.h"
#include "arena/paging.h"

static void add_own_entry(struct da_arena *arena, struct da_entry *entry, uint64_t address)
{
    if (da_live_blocks(&arena->counters) >= arena->own_table.buckets)
        da_table_grow(&arena->own_table);
    entry->address = address;
    da_table_insert(&arena->own_table, entry);
}

bool da_arena_have_records(struct da_arena *arena)
{
    return (arena->blocks || arena->own_entries.spare || da_pool_grow(&arena->own_entries)) &&
           (!arena->indexed || arena->index_records.spare || da_pool_grow(&arena->index_records));
}

uint64_t da_arena_record_block(struct da_arena *arena, uint64_t start, uint64_t size)
{
    struct da_entry *entry;
    if (arena->blocks) {
        entry = da_table_find(arena->live, start);
    } else {
        entry = da_pool_take_spare(&arena->own_entries);
        add_own_entry(arena, entry, start);
    }
    da_count_allocation(arena, entry, size);
    if (arena->indexed)
        da_index_insert(arena, da_pool_take_spare(&arena->index_records), entry);
    da_arena_observe(arena, DA_ALLOCATE, start + arena->config.margin, size);
    return start + arena->config.margin;
}

enum devalloc_status da_arena_place(struct da_arena *arena, uint64_t size, uint64_t *address)
{
    if (!arena->live || arena->native || size > DA_LARGEST_REQUEST)
        return DEVALLOC_NO_SPACE;
    if (!da_arena_have_records(arena))
        return DEVALLOC_NO_HOST_MEMORY;
    uint64_t start;
    uint64_t span = da_arena_span(arena, size);
    enum devalloc_status status =
        arena->heap->strategy->allocate(arena->heap, span, arena->config.alignment, &start);
    if (status != DEVALLOC_OK)
        return status;
    if (arena->paging.chunks && !da_paging_covers(&arena->paging, start, span)) {
        arena->heap->strategy->free(arena->heap, start);
        return DEVALLOC_NO_SPACE;
    }
    *address = da_arena_record_block(arena, start, size);
    return DEVALLOC_OK;
}

bool da_arena_try_allocate(struct da_arena *arena, uint64_t size, uint64_t *address)
{
    da_lock(&arena->lock);
    bool served = da_arena_place(arena, size, address) == DEVALLOC_OK;
    da_unlock(&arena->lock);
    return served;
}

bool da_arena_adopt(struct da_arena *arena, uint64_t address, uint64_t size)
{
    da_lock(&arena->lock);
    bool adopted = da_arena_prepare(arena) && da_arena_have_records(arena);
    if (adopted) {
        if (arena->config.budget)
            arena->config.budget->held += size;
        da_arena_count_held(arena, size);
        da_arena_record_block(arena, address, size);
    }
    da_unlock(&arena->lock);
    return adopted;
}

enum da_standing da_arena_standing(const struct da_arena *arena, uint64_t address)
{
    const struct da_paging *paging = &arena->paging;
    bool paged = address - paging->base < paging->chunks << paging->shift;
    return paged || da_tree_containing(&arena->holdings, address) ? DA_NOT_LIVE : DA_FOREIGN;
}

enum da_standing da_arena_find(struct da_arena *arena, uint64_t address, uint64_t *size)
{
    da_lock(&arena->lock);
    const struct da_entry *entry =
        arena->live ? da_table_find(arena->live, address - arena->config.margin) : NULL;
    if (entry)
        *size = da_request_of(entry);
    enum da_standing standing = entry ? DA_FOUND : da_arena_standing(arena, address);
    da_unlock(&arena->lock);
    return standing;
}

/* Ends a block's life as far as the program can tell. NULL if no live block starts there. */
static struct da_entry *take_entry(struct da_arena *arena, uint64_t address)
{
    struct da_entry *entry =
        arena->live ? da_table_remove(arena->live, address - arena->config.margin) : NULL;
    if (!entry)
        return NULL;
    da_count_free(arena, entry);
    if (arena->indexed)
        da_index_remove(arena, address);
    da_arena_observe(arena, DA_FREE, address, da_request_of(entry));
    return entry;
}

DA_INLINE void release_entry(struct da_arena *arena, struct da_entry *entry)
{
    if (!arena->blocks) {
        arena->heap->strategy->free(arena->heap, entry->address);
        da_pool_give(&arena->own_entries, entry);
    } else if (arena->blocks->bits == DA_TLSF_BITS) {
        da_blocks_release(arena->blocks, (struct da_block *)entry, DA_TLSF_BITS);
    } else {
        da_blocks_release(arena->blocks, (struct da_block *)entry, DA_SEGREGATED_BITS);
    }
}

enum da_standing da_arena_disown(struct da_arena *arena, uint64_t address, uint64_t *size)
{
    da_lock(&arena->lock);
    struct da_entry *entry = take_entry(arena, address);
    if (entry) {
        *size = da_request_of(entry);
        da_arena_count_given_back(arena, *size);
        da_pool_give(&arena->own_entries, entry);
    }
    da_unlock(&arena->lock);
    return entry ? DA_FOUND : DA_FOREIGN;
}

static enum da_standing free_native(struct da_arena *arena, uint64_t address)
{
    uint64_t size;
    enum da_standing standing = da_arena_disown(arena, address, &size);
    if (standing == DA_FOUND)
        arena->config.backing->release(arena->config.backing, address, size);
    return standing;
}

enum da_standing da_arena_free(struct da_arena *arena, uint64_t address)
{
    if (arena->native)
        return free_native(arena, address);
    da_lock(&arena->lock);
    struct da_entry *entry = take_entry(arena, address);
    enum da_standing standing = entry ? DA_FOUND : da_arena_standing(arena, address);
    if (entry)
        release_entry(arena, entry);
    da_unlock(&arena->lock);
    return standing;
}

enum da_standing da_arena_retire(struct da_arena *arena, uint64_t address)
{
    da_lock(&arena->lock);
    struct da_entry *entry = take_entry(arena, address);
    enum da_standing standing = entry ? DA_FOUND : da_arena_standing(arena, address);
    if (entry)
        da_batch_add(&arena->retired, entry);
    da_unlock(&arena->lock);
    return standing;
}

struct da_batch da_arena_peek_retired(struct da_arena *arena)
{
    da_lock(&arena->lock);
    struct da_batch batch = {.blocks = arena->retired.blocks, .bytes = arena->retired.bytes};
    da_unlock(&arena->lock);
    return batch;
}

struct da_batch da_arena_take_retired(struct da_arena *arena)
{
    da_lock(&arena->lock);
    struct da_batch batch = arena->retired;
    arena->retired = (struct da_batch){.generation = batch.generation};
    da_unlock(&arena->lock);
    return batch;
}

static bool is_current(const struct da_arena *arena, const struct da_batch *batch)
{
    return batch->generation == arena->retired.generation;
}

void da_arena_reclaim(struct da_arena *arena, struct da_batch batch)
{
    if (!batch.first)
        return;
    da_lock(&arena->lock);
    struct da_entry *next = is_current(arena, &batch) ? batch.first : NULL;
    while (next) {
        struct da_entry *entry = next;
        next = entry->next;
        release_entry(arena, entry);
    }
    da_unlock(&arena->lock);
}

/* Every free during a capture comes here, so only the blocks retired meanwhile are walked. */
void da_arena_put_back(struct da_arena *arena, struct da_batch batch)
{
    if (!batch.first)
        return;
    da_lock(&arena->lock);
    if (is_current(arena, &batch)) {
        struct da_entry *next = arena->retired.first;
        arena->retired = batch;
        while (next) {
            struct da_entry *entry = next;
            next = entry->next;
            da_batch_add(&arena->retired, entry);
        }
    }
    da_unlock(&arena->lock);
}
