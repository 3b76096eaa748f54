/* The checker itself: damage one field at a time, and it must name what is wrong. */
#include "heap/bitmask.h"
#include "heap/buddies.h"
#include "heap/hybrid.h"
#include "heap/sequential.h"
#include "heap/simple_segregated.h"
#include "model.h"

#define BLOCK UINT64_C(8192)

static struct model *model;

/* Eight blocks from address 0, of which the second and the fifth are free, then a free half. */
static void *populate(const char *strategy)
{
    model = model_start(strategy, 512, false);
    model_add_region(model, 0, 16 * BLOCK);
    for (int i = 0; i < 8; i++)
        model_take(model, BLOCK);
    model_free(model, BLOCK);
    model_free(model, 4 * BLOCK);
    return model->heap;
}

static void tear_down(void)
{
    model_verify(model);
    model_finish(model);
}

static struct da_region *only_region(void)
{
    return (struct da_region *)model->heap->regions.root;
}

static const char *complaint(void)
{
    const char *problem = "none";
    enum devalloc_status status = devalloc_heap_check(model->heap, &problem);
    ck_assert_int_eq(devalloc_heap_check(model->heap, NULL), status);
    return status == DEVALLOC_CORRUPT ? problem : "none";
}

#define DAMAGE(field, value, words)                                                                \
    do {                                                                                           \
        __typeof__(field) saved = (field);                                                         \
        (field) = (value);                                                                         \
        const char *problem = complaint();                                                         \
        (field) = saved;                                                                           \
        ck_assert_msg(strstr(problem, words), "%s: %s", #field, problem);                          \
    } while (0)

START_TEST(damaged_blocks)
{
    struct da_blocks *blocks = da_blocks_of(populate(_i ? "segregated-fit" : "tlsf"));
    struct da_block *sentinel = only_region()->state;
    struct da_block *live = sentinel->right;
    struct da_block *hole = live->right;
    uint64_t size_class = da_class_of(BLOCK, blocks->bits);
    DAMAGE(hole->left, hole, "disagree about each other");
    DAMAGE(live->entry.tag, 0, "not merged");
    DAMAGE(blocks->filled[size_class / 64], 0, "bitmap disagrees");
    DAMAGE(hole->entry.tag, 8, "list is broken");
    DAMAGE(hole->size, 2 * BLOCK, "wrong list");
    DAMAGE(blocks->heads[size_class]->next, &blocks->end.entry, "on no list");
    DAMAGE(*da_table_link(&blocks->live, 0), live->entry.next, "not in the table");
    DAMAGE(live->entry.next, &hole->entry, "not live");
    DAMAGE(live->size, BLOCK - 512, "do not tile");
    DAMAGE(live->size, BLOCK - 1, "off the granularity");
    DAMAGE(only_region()->range.size, 17 * BLOCK, "stop short");
    if (blocks->bits)
        DAMAGE(blocks->filled_rows, 0, "two levels");
}

static bool always_idle(const struct devalloc_heap *heap, const struct da_region *region)
{
    return heap && region;
}

static uint64_t always_live(const struct devalloc_heap *heap, uint64_t address)
{
    (void)heap;
    (void)address;
    return BLOCK;
}

START_TEST(a_strategy_that_contradicts_its_walk)
{
    struct devalloc_heap *heap = populate("tlsf");
    struct da_strategy liar = *heap->strategy;
    liar.region_is_idle = always_idle;
    DAMAGE(heap->strategy, &liar, "about being idle");
    liar.block_size = always_live;
    DAMAGE(heap->strategy, &liar, "look-up disagrees");
}

START_TEST(damaged_array_lists)
{
    struct da_sequential *state = populate("first-fit");
    struct da_hal_chunk *holes = state->free.head;
    DAMAGE(holes->previous, holes, "disagree about each other");
    DAMAGE(holes->count, 0, "too empty");
    DAMAGE(holes->first, 0, "first address");
    DAMAGE(holes->largest, BLOCK, "hides its largest");
    DAMAGE(holes->extents[1].address, 0, "out of order");
    DAMAGE(holes->extents[0].size, 3 * BLOCK, "not merged");
    DAMAGE(holes->extents[2].address, DA_GIB, "in no region");
    DAMAGE(state->used.tail, NULL, "lost a chunk");
    DAMAGE(state->used.head->extents[0].size, BLOCK / 2, "do not tile");
    DAMAGE(state->chunks.made, 2, "could need host memory");
    DAMAGE(only_region()->state, NULL, "lost count");
}

START_TEST(damaged_bitmasks)
{
    struct da_map *map = ((struct da_bitmask *)populate("bitmask"))->map;
    DAMAGE(map->previous, NULL, "ring");
    DAMAGE(map->ends[0], 0, "no end");
    DAMAGE(map->ends[3], 1, "ends on a free granule");
    DAMAGE(map->longest, 16, "hides its longest");
    DAMAGE(map->free_count, 1, "lost count");
}

START_TEST(damaged_pools)
{
    struct da_hybrid *state = populate("hybrid");
    uint64_t base = model_take(model, 512);
    struct da_entry **link = da_table_link(&state->pools.table, base / DA_POOL_BYTES);
    struct da_object_pool *pool = (struct da_object_pool *)*link;
    DAMAGE(pool->free[0], 0, "lost count");
    DAMAGE(*link, NULL, "missing from the table");
    DAMAGE(pool->window.next, &pool->open, "a record too many");
    DAMAGE(pool->object_size, 1024, "wrong class");
    pool->live_count--;
    DAMAGE(pool->free[0], UINT64_MAX, "empty pool");
    pool->live_count++;
}

START_TEST(damaged_cells)
{
    struct da_simple_segregated *state = populate("simple-segregated");
    struct da_store *store = only_region()->state;
    struct da_cell *hole = store->first->after;
    DAMAGE(store->live_count, 0, "lost count");
    DAMAGE(store->uncut.address, BLOCK, "not cut from");
    DAMAGE(state->open_stores.filled[0], 0, "bit disagrees");
    DAMAGE(hole->entry.tag, 0, "list is broken");
    DAMAGE(state->free_cells.heads[hole->order]->next, NULL, "missing from its class");
}

START_TEST(damaged_buddies)
{
    struct da_buddy_heap *state = populate("buddy");
    struct da_buddy *sentinel = only_region()->state;
    struct da_buddy *first = sentinel->right;
    DAMAGE(first->left, first, "disagree about each other");
    DAMAGE(first->size_class, 3, "do not add up");
    DAMAGE(first->left_turns, 5, "no buddy");
    DAMAGE(first->live, false, "not merged");
    DAMAGE(state->buddies.families[0].free.filled[0], 0, "bit disagrees");
}

START_TEST(damaged_double_buddies)
{
    populate("double-buddy");
    struct da_entry *area = da_table_find(&da_blocks_of(model->heap)->live, 0);
    struct da_buddy *sentinel = da_blocks_owner(area);
    DAMAGE(sentinel->right->live, false, "not merged");
    DAMAGE(area->tag, DA_LIVE, "without a live block");
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("heap checker");
    TCase *cases = tcase_create("checker");
    tcase_add_checked_fixture(cases, NULL, tear_down);
    tcase_add_loop_test(cases, damaged_blocks, 0, 2);
    tcase_add_test(cases, a_strategy_that_contradicts_its_walk);
    tcase_add_test(cases, damaged_array_lists);
    tcase_add_test(cases, damaged_bitmasks);
    tcase_add_test(cases, damaged_pools);
    tcase_add_test(cases, damaged_cells);
    tcase_add_test(cases, damaged_buddies);
    tcase_add_test(cases, damaged_double_buddies);
    suite_add_tcase(suite, cases);
    return suite;
}
