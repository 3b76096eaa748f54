/* The searches for a hole and for an idle region do a bounded amount of work. */
#include "arena/regions/regions.h"
#include "fixture.h"

#define MANY 1000

static bool refuse(void *offers, const struct da_block *block)
{
    (void)block;
    ++*(unsigned *)offers;
    return false;
}

/* The holes are all of one class, or each of a class of its own. */
START_TEST(a_search_offers_only_a_few_of_many_holes)
{
    struct devalloc_heap *heap;
    ck_assert_int_eq(devalloc_heap_create("tlsf", 512, NULL, &heap), DEVALLOC_OK);
    for (uint64_t i = 1, size = DA_MIB; i <= MANY; i++, size += _i ? size / 64 / 512 * 512 : 0)
        ck_assert_int_eq(devalloc_heap_add_region(heap, i << 48, size), DEVALLOC_OK);
    unsigned offers = 0;
    ck_assert_ptr_null(da_blocks_first_accepted(da_blocks_of(heap), DA_MIB, refuse, &offers));
    ck_assert(offers >= 1 && offers <= 17);
    devalloc_heap_destroy(heap);
}
END_TEST

static bool is_a_gib(void *user, const struct da_block *block)
{
    (void)user;
    return block->size == DA_GIB;
}

START_TEST(many_refused_holes_of_one_class_do_not_hide_the_next_class)
{
    struct devalloc_heap *heap;
    ck_assert_int_eq(devalloc_heap_create("tlsf", 512, NULL, &heap), DEVALLOC_OK);
    for (uint64_t i = 1; i <= MANY; i++)
        devalloc_heap_add_region(heap, i << 48, i == 1 ? DA_GIB : DA_MIB);
    ck_assert_ptr_nonnull(da_blocks_first_accepted(da_blocks_of(heap), DA_MIB, is_a_gib, NULL));
    devalloc_heap_destroy(heap);
}
END_TEST

static size_t count_unsorted(const struct da_arena *arena)
{
    size_t count = 0;
    for (const struct da_area *region = arena->regions.vacated; region;
         region = region->next_vacated)
        count++;
    return count;
}

/* With no overhead, each block gets a region of its own. */
static struct fixture *fixture_with_many_regions(uint64_t blocks[MANY])
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    fixture->config.keep = DA_KEEP_ALL;
    fixture->overhead.limit = 1;
    struct da_arena *arena = fixture_start(fixture);
    for (size_t i = 0; i < MANY; i++)
        blocks[i] = must_allocate(arena, 4 * DA_MIB);
    return fixture;
}

START_TEST(one_allocation_does_not_sort_all_the_regions_that_fell_idle)
{
    uint64_t blocks[MANY];
    struct fixture *fixture = fixture_with_many_regions(blocks);
    struct da_arena *arena = &fixture->arena;
    ck_assert_ptr_null(da_largest_idle_region(arena));
    for (size_t i = 0; i < MANY; i++)
        must_free(arena, blocks[i]);
    must_allocate(arena, 6 * DA_MIB);
    ck_assert_uint_ge(count_unsorted(arena), MANY * 3 / 4);
    ck_assert_uint_eq(da_arena_trim(arena), 4 * DA_MIB * MANY);
    fixture_end(fixture);
}
END_TEST

START_TEST(one_allocation_does_not_drop_all_the_regions_that_were_reused)
{
    uint64_t blocks[MANY];
    struct fixture *fixture = fixture_with_many_regions(blocks);
    struct da_arena *arena = &fixture->arena;
    for (size_t i = 0; i < MANY; i++)
        must_free(arena, blocks[i]);
    ck_assert_ptr_nonnull(da_largest_idle_region(arena));
    for (size_t i = 0; i < MANY; i++)
        must_allocate(arena, 4 * DA_MIB);
    must_allocate(arena, 6 * DA_MIB);
    size_t listed = 0;
    DA_TREE_EACH (range, &arena->areas)
        listed += ((const struct da_area *)range)->listed;
    ck_assert_uint_ge(listed, MANY * 3 / 4);
    fixture_end(fixture);
}
END_TEST

START_TEST(reading_the_counters_sorts_nothing)
{
    uint64_t blocks[MANY];
    struct fixture *fixture = fixture_with_many_regions(blocks);
    struct da_arena *arena = &fixture->arena;
    ck_assert_ptr_null(da_largest_idle_region(arena));
    must_free(arena, blocks[0]);
    ck_assert_uint_eq(da_arena_counters(arena).largest_free_bytes, 4 * DA_MIB);
    ck_assert_uint_eq(count_unsorted(arena), 1);
    fixture_end(fixture);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("search");
    tcase_set_timeout(tests, 60);
    tcase_add_loop_test(tests, a_search_offers_only_a_few_of_many_holes, 0, 2);
    tcase_add_test(tests, many_refused_holes_of_one_class_do_not_hide_the_next_class);
    tcase_add_test(tests, one_allocation_does_not_sort_all_the_regions_that_fell_idle);
    tcase_add_test(tests, one_allocation_does_not_drop_all_the_regions_that_were_reused);
    tcase_add_test(tests, reading_the_counters_sorts_nothing);
    Suite *suite = suite_create("arena search");
    suite_add_tcase(suite, tests);
    return suite;
}
