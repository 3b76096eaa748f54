/* Cutting blocks from heaps of any strategy, and working out what would fit. */
#include "arena/placement.h"

#include "arena/bound.h"

bool da_have_heap(struct da_arena *arena, struct devalloc_heap **heap, uint64_t granularity)
{
    return *heap || devalloc_heap_create(arena->config.strategy, granularity, &arena->host.memory,
                                         heap) == DEVALLOC_OK;
}

uint64_t da_aligned_size(const struct da_area *area, uint64_t granularity)
{
    uint64_t padding = da_min(da_padding(area->range.base, granularity), area->range.size);
    return da_round_down(area->range.size - padding, granularity);
}

static struct da_block *block_of_new(const struct da_area *area)
{
    return da_blocks_just_added(da_blocks_of(area->heap),
                                da_aligned_size(area, area->heap->granularity));
}

bool da_attach(struct da_area *area, struct devalloc_heap *heap)
{
    uint64_t base = da_round_up(area->range.base, heap->granularity);
    if (devalloc_heap_add_region(heap, base, da_aligned_size(area, heap->granularity)))
        return false;
    area->heap = heap;
    if (da_shares_records(heap))
        block_of_new(area)->region_note = area;
    return true;
}

void da_detach(struct da_area *area)
{
    if (area->heap)
        devalloc_heap_remove_region(area->heap,
                                    da_round_up(area->range.base, area->heap->granularity));
    area->heap = NULL;
    area->fast = NULL;
}

static void set_request(struct da_block *block, uint64_t size)
{
    block->entry.tag = (size << DA_TAG_BITS) + DA_LIVE;
}

struct da_block *da_whole(struct da_arena *arena, struct da_area *area, uint64_t address,
                          uint64_t size, enum da_outcome *why)
{
    struct da_block *block = da_slabs_take(&arena->block_records);
    *why = DA_HOST_FULL;
    if (!block)
        return NULL;
    *block = (struct da_block){.entry.address = address, .region_note = area};
    set_request(block, size);
    return block;
}

/*
 * Cuts a block whose record the heap shares. It tries the fast path's choice first, so that a
 * traced run places blocks as any other does.
 */
static struct da_block *cut_shared(struct devalloc_heap *heap, uint64_t span, uint64_t alignment,
                                   enum devalloc_status *status)
{
    struct da_blocks *lists = da_blocks_of(heap);
    uint64_t size_class;
    struct da_block *found = da_blocks_find(lists, span, &size_class, lists->bits);
    if (found && !da_padding(found->entry.address, alignment)) {
        if (lists->records.spare)
            return da_blocks_cut(lists, found, size_class, span, lists->bits);
        alignment = heap->granularity;
    }
    uint64_t start;
    *status = da_blocks_allocate(heap, span, alignment, &start);
    return *status ? NULL : (struct da_block *)da_table_remove(&lists->live, start);
}

static struct da_block *cut_with_own_record(struct da_arena *arena, struct devalloc_heap *heap,
                                            uint64_t span, uint64_t alignment,
                                            enum devalloc_status *status)
{
    uint64_t start;
    *status = DEVALLOC_NO_HOST_MEMORY;
    if (!arena->block_records.spare && !da_slabs_grow(&arena->block_records))
        return NULL;
    *status = heap->strategy->allocate(heap, span, alignment, &start);
    if (*status)
        return NULL;
    struct da_block *block = da_slabs_take_spare(&arena->block_records);
    block->entry.address = start;
    block->region_note = da_tree_containing(&arena->areas, start);
    return block;
}

/* A request, and the floor that it would give its region. */
struct candidate {
    struct da_arena *arena;
    const struct da_area *region; /* the new region that it is to go in, or NULL for any hole */
    uint64_t size;
    int64_t floor;
};

static bool is_within_bound(void *user, const struct da_block *block)
{
    const struct candidate *candidate = user;
    const struct da_area *area = da_area_of(block);
    return da_bound_allows(candidate->arena, area, da_added_risk(area, candidate->floor),
                           candidate->size);
}

static struct da_block *cut_candidate(struct devalloc_heap *heap, uint64_t span,
                                      struct candidate *candidate, enum devalloc_status *status)
{
    struct da_blocks *lists = da_blocks_of(heap);
    struct da_block *hole = candidate->region
                                ? block_of_new(candidate->region)
                                : da_blocks_first_accepted(lists, span, is_within_bound, candidate);
    if (!hole || hole->size < span)
        return NULL;
    struct da_block *block = da_blocks_cut_from(lists, hole, span);
    *status = block ? DEVALLOC_OK : DEVALLOC_NO_HOST_MEMORY;
    return block;
}

/*
 * Cuts a block, or gives NULL and why. With `bounded`, it passes over holes that the bound refuses,
 * which only the lists of TLSF and segregated fit allow.
 */
static struct da_block *cut(struct da_arena *arena, struct devalloc_heap *heap, uint64_t size,
                            struct candidate *bounded, enum da_outcome *why)
{
    *why = DA_NO_ROOM;
    if (!heap)
        return NULL;
    const struct da_arena_config *config = &arena->config;
    uint64_t alignment = da_max(da_alignment_for(config, size), heap->granularity);
    uint64_t span = da_round_up(da_span_for(config, size), heap->granularity);
    enum devalloc_status status = DEVALLOC_OK;
    struct da_block *block;
    if (!da_shares_records(heap))
        block = cut_with_own_record(arena, heap, span, alignment, &status);
    else if (bounded)
        block = cut_candidate(heap, span, bounded, &status);
    else
        block = cut_shared(heap, span, alignment, &status);
    if (status == DEVALLOC_NO_HOST_MEMORY)
        *why = DA_HOST_FULL;
    if (!block)
        return NULL;
    block->entry.address += da_margin_for(config, size);
    set_request(block, size);
    return block;
}

struct da_block *da_cut(struct da_arena *arena, struct devalloc_heap *heap, uint64_t size,
                        enum da_outcome *why)
{
    return cut(arena, heap, size, NULL, why);
}

struct da_block *da_cut_within_bound(struct da_arena *arena, struct devalloc_heap *heap,
                                     const struct da_area *region, uint64_t size, int64_t floor,
                                     enum da_outcome *why)
{
    struct candidate candidate = {arena, region, size, floor};
    struct da_block *block = cut(arena, heap, size, &candidate, why);
    if (!block ||
        (is_within_bound(&candidate, block) && da_bound_place(arena, da_area_of(block), floor)))
        return block;
    da_uncut(arena, block);
    return NULL;
}

void da_uncut(struct da_arena *arena, struct da_block *block)
{
    struct devalloc_heap *heap = da_area_of(block)->heap;
    if (heap && da_shares_records(heap)) {
        block->entry.address -= da_margin_for(&arena->config, da_request_of(block));
        da_blocks_release(da_blocks_of(heap), block, da_blocks_of(heap)->bits);
        return;
    }
    if (heap)
        heap->strategy->free(heap, block->entry.address -
                                       da_margin_for(&arena->config, da_request_of(block)));
    da_slabs_give(&arena->block_records, block);
}

struct da_allocation da_serve(struct da_arena *arena, struct da_block *block)
{
    /* Every new record comes this way, so growing the table here covers the fast path too. */
    uint64_t blocks = da_live_blocks(&arena->counters) + arena->retired.blocks;
    if (blocks + blocks / 4 >= arena->live.buckets) {
        da_table_grow(&arena->live);
        da_table_grow(&arena->live);
    }
    da_begin_life(arena, block, da_request_of(block));
    da_observe(arena, DA_ALLOCATE, block->entry.address, da_request_of(block));
    return (struct da_allocation){.outcome = DA_SERVED, .address = block->entry.address};
}

void da_prepare_blocks(struct da_arena *arena, struct devalloc_heap *heap, uint64_t count)
{
    if (!da_shares_records(heap) || !da_blocks_reserve(da_blocks_of(heap), count))
        return;
    for (uint64_t buckets = arena->live.buckets; buckets < count + count / 2; buckets++)
        da_table_grow(&arena->live);
}

uint64_t da_region_size_for(const struct da_arena *arena, const struct devalloc_heap *heap,
                            uint64_t size)
{
    uint64_t needed = (heap ? da_span_for : da_single_span_for)(&arena->config, size);
    if (heap && devalloc_heap_region_size(heap, needed, 0, &needed))
        return 0;
    return needed <= DA_LARGEST_REQUEST ? needed : 0;
}

uint64_t da_largest_request_in(const struct da_arena *arena, const struct devalloc_heap *heap,
                               uint64_t start, uint64_t room)
{
    uint64_t size = 0;
    for (uint64_t bit = UINT64_C(1) << da_highest_bit(da_min(room, DA_LARGEST_REQUEST) | 1);
         bit >= arena->config.alignment; bit /= 2) {
        uint64_t needed = da_region_size_for(arena, heap, size | bit);
        if (needed && da_fits(start, room, needed, da_alignment_for(&arena->config, size | bit)))
            size |= bit;
    }
    return size;
}

static int keep_largest_free(void *user, const struct devalloc_block *block)
{
    struct devalloc_block *largest = user;
    if (!block->live && block->size > largest->size)
        *largest = *block;
    return 0;
}

uint64_t da_largest_fit_in(const struct da_arena *arena, const struct devalloc_heap *heap)
{
    struct devalloc_block largest = {0};
    if (heap && da_shares_records(heap)) {
        const struct da_block *block = da_blocks_largest(da_blocks_of(heap));
        largest = (struct devalloc_block){block->entry.address, block->size, false};
    } else if (heap) {
        devalloc_heap_walk(heap, keep_largest_free, &largest);
    }
    return da_largest_request_in(arena, heap, largest.address, largest.size);
}
