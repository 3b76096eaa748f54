/*
 * Simple segregated storage: blocks are powers of two, cut from the front of a region as they are
 * needed, and never split or merged. A region forgets them only when all are free.
 */
#include "heap/simple_segregated.h"

#define LARGEST_CELL (UINT64_C(1) << 63)

static struct da_simple_segregated *state_of(const struct devalloc_heap *heap)
{
    return (struct da_simple_segregated *)heap;
}

static unsigned order_for(uint64_t size)
{
    return da_highest_bit(size) + !da_is_power_of_two(size);
}

static uint64_t size_of(const struct da_cell *cell)
{
    return UINT64_C(1) << cell->order;
}

static unsigned class_of_store(const struct da_entry *uncut)
{
    uint64_t room = ((const struct da_store *)uncut)->end - uncut->address;
    return room ? da_highest_bit(room) : DA_CLASSES;
}

static void move_uncut(struct da_simple_segregated *state, struct da_store *store, uint64_t address)
{
    if (store->uncut.address != store->end)
        da_classes_remove(&state->open_stores, &store->uncut, class_of_store(&store->uncut));
    store->uncut.address = address;
    if (address != store->end)
        da_classes_add(&state->open_stores, &store->uncut, class_of_store(&store->uncut));
}

/* Forgets a store's cells, which are all free. The time is amortised over cutting them. */
static void forget_cells(struct da_simple_segregated *state, struct da_store *store)
{
    assert(!store->live_count);
    while (store->first) {
        struct da_cell *cell = store->first;
        store->first = cell->after;
        da_classes_remove(&state->free_cells, &cell->entry, cell->order);
        da_directory_give(&state->cells, cell);
    }
    store->last_link = &store->first;
}

static enum devalloc_status init(struct devalloc_heap *heap)
{
    state_of(heap)->stores = da_slabs_start(&heap->host, sizeof(struct da_store));
    return da_directory_init(&state_of(heap)->cells, &heap->host, sizeof(struct da_cell));
}

static void destroy(struct devalloc_heap *heap)
{
    da_directory_destroy(&state_of(heap)->cells);
    da_slabs_clear(&state_of(heap)->stores);
}

static enum devalloc_status add_region(struct devalloc_heap *heap, struct da_region *region)
{
    struct da_store *store = da_slabs_take(&state_of(heap)->stores);
    if (!store)
        return DEVALLOC_NO_HOST_MEMORY;
    uint64_t end = region->range.base + region->range.size;
    *store = (struct da_store){.uncut = {.address = end}, .end = end, .last_link = &store->first};
    move_uncut(state_of(heap), store, region->range.base);
    state_of(heap)->idle_stores++;
    region->state = store;
    return DEVALLOC_OK;
}

static void remove_region(struct devalloc_heap *heap, struct da_region *region)
{
    struct da_store *store = region->state;
    forget_cells(state_of(heap), store);
    move_uncut(state_of(heap), store, store->end);
    state_of(heap)->idle_stores--;
    da_slabs_give(&state_of(heap)->stores, store);
}

static bool region_is_idle(const struct devalloc_heap *heap, const struct da_region *region)
{
    (void)heap;
    return !((const struct da_store *)region->state)->live_count;
}

/* No alignment exceeds 2^63 either, so the sum fits. */
static uint64_t region_size(const struct devalloc_heap *heap, uint64_t size, uint64_t alignment)
{
    return size > LARGEST_CELL ? 0
                               : da_padded_size(heap, UINT64_C(1) << order_for(size), alignment);
}

/* Takes a free cell: the head of its list, unless the request has an alignment of its own. */
static struct da_cell *reuse_cell(struct da_classes *free_cells, unsigned order, uint64_t alignment)
{
    struct da_entry *entry = free_cells->heads[order];
    while (entry && da_padding(entry->address, alignment))
        entry = entry->next;
    if (entry)
        da_classes_remove(free_cells, entry, order);
    return (struct da_cell *)entry;
}

static struct da_store *open_store(const struct da_classes *open, unsigned order,
                                   uint64_t alignment)
{
    uint64_t size = UINT64_C(1) << order;
    for (unsigned i = order; (i = da_classes_from(open, i)) < DA_CLASSES; i++) {
        struct da_store *store = (struct da_store *)open->heads[i];
        if (da_fits(store->uncut.address, store->end - store->uncut.address, size, alignment))
            return store;
    }
    return NULL;
}

/* Starts afresh in a region whose cells are all free but of other sizes, rather than fail. */
static struct da_store *idle_store(struct da_simple_segregated *state, unsigned order,
                                   uint64_t alignment)
{
    if (!state->idle_stores)
        return NULL;
    DA_TREE_EACH (range, &state->heap.regions) {
        struct da_store *store = ((struct da_region *)range)->state;
        if (!store->live_count &&
            da_fits(range->base, range->size, UINT64_C(1) << order, alignment)) {
            forget_cells(state, store);
            move_uncut(state, store, range->base);
            return store;
        }
    }
    return NULL;
}

/* Cuts a new cell, for which a record must be spare. NULL when there is no room. */
static struct da_cell *cut_cell(struct da_simple_segregated *state, unsigned order,
                                uint64_t alignment)
{
    struct da_store *store = open_store(&state->open_stores, order, alignment);
    if (!store && !(store = idle_store(state, order, alignment)))
        return NULL;
    uint64_t address = da_round_up(store->uncut.address, alignment);
    struct da_cell *cell = da_directory_take(&state->cells);
    *cell = (struct da_cell){.entry = {.address = address}, .store = store, .order = order};
    *store->last_link = cell;
    store->last_link = &cell->after;
    move_uncut(state, store, address + size_of(cell));
    return cell;
}

static enum devalloc_status allocate(struct devalloc_heap *heap, uint64_t size, uint64_t alignment,
                                     uint64_t *address)
{
    struct da_simple_segregated *state = state_of(heap);
    if (size > LARGEST_CELL)
        return DEVALLOC_NO_SPACE;
    unsigned order = order_for(size);
    struct da_cell *cell = reuse_cell(&state->free_cells, order, alignment);
    if (!cell && !da_directory_reserve(&state->cells, 1))
        return DEVALLOC_NO_HOST_MEMORY;
    if (!cell && !(cell = cut_cell(state, order, alignment)))
        return DEVALLOC_NO_SPACE;
    cell->live = true;
    state->idle_stores -= !cell->store->live_count++;
    da_table_insert(&state->cells.table, &cell->entry);
    *address = cell->entry.address;
    return DEVALLOC_OK;
}

static bool free_block(struct devalloc_heap *heap, uint64_t address)
{
    struct da_simple_segregated *state = state_of(heap);
    struct da_cell *cell = (struct da_cell *)da_table_remove(&state->cells.table, address);
    if (!cell)
        return false;
    cell->live = false;
    state->idle_stores += !--cell->store->live_count;
    da_classes_add(&state->free_cells, &cell->entry, cell->order);
    return true;
}

static uint64_t block_size(const struct devalloc_heap *heap, uint64_t address)
{
    const struct da_entry *entry = da_table_find(&state_of(heap)->cells.table, address);
    return entry ? size_of((const struct da_cell *)entry) : 0;
}

static int walk(const struct devalloc_heap *heap, const struct da_region *region,
                devalloc_visitor visit, void *user)
{
    (void)heap;
    const struct da_store *store = region->state;
    uint64_t next = region->range.base;
    for (const struct da_cell *cell = store->first; cell; cell = cell->after) {
        struct devalloc_block block = {cell->entry.address, size_of(cell), cell->live};
        int stop = da_visit_gap(next, block.address, visit, user);
        if (stop || (stop = visit(user, &block)))
            return stop;
        next = block.address + block.size;
    }
    return da_visit_gap(next, store->end, visit, user);
}

static unsigned class_of_cell(const struct da_entry *entry)
{
    const struct da_cell *cell = (const struct da_cell *)entry;
    return cell->live ? DA_CLASSES : cell->order;
}

static const char *check(const struct devalloc_heap *heap)
{
    const struct da_simple_segregated *state = state_of(heap);
    uint64_t cells = 0;
    uint64_t live = 0;
    uint64_t open = 0;
    uint64_t idle = 0;
    DA_TREE_EACH (range, &heap->regions) {
        const struct da_store *store = ((const struct da_region *)range)->state;
        uint64_t expected = live + store->live_count;
        for (const struct da_cell *cell = store->first; cell; cell = cell->after) {
            if (cell->store != store || ++cells > state->cells.made ||
                cell->entry.address + size_of(cell) > store->uncut.address)
                return "a cell was not cut from its store";
            live += cell->live;
        }
        if (live != expected)
            return "a store has lost count of its cells";
        open += store->uncut.address != store->end;
        idle += !store->live_count;
    }
    if (idle != state->idle_stores)
        return "the heap has lost count of its idle stores";
    const char *problem = da_directory_check(&state->cells, live);
    if (problem || (problem = da_classes_check(&state->open_stores, open, class_of_store)))
        return problem;
    return da_classes_check(&state->free_cells, cells - live, class_of_cell);
}

const struct da_strategy da_simple_segregated = {
    .name = "simple-segregated",
    .state_size = sizeof(struct da_simple_segregated),
    .init = init,
    .destroy = destroy,
    .add_region = add_region,
    .remove_region = remove_region,
    .region_is_idle = region_is_idle,
    .region_size = region_size,
    .allocate = allocate,
    .free = free_block,
    .block_size = block_size,
    .walk = walk,
    .check = check,
};
