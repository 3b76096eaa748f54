/* Sharing the overhead: between risk and idle pinned memory, and between arenas. */
#include "fixture.h"

static struct fixture *pinned_fixture(void)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    fixture_use_kind(fixture, DA_KIND_PINNED);
    fixture->config.keep = DA_KEEP_SIZE;
    fixture->config.keep_bytes = DA_PINNED_CAP;
    return fixture;
}

/* Returns the driver allocations that eight blocks take. Pooled, they need at most three. */
static uint64_t allocate_eight(struct da_arena *arena)
{
    uint64_t before = arena->counters.driver_allocations;
    for (int i = 0; i < 8; i++)
        must_allocate(arena, 4 * DA_MIB);
    return arena->counters.driver_allocations - before;
}

START_TEST(idle_pinned_memory_leaves_less_for_risk)
{
    struct fixture *fixture = pinned_fixture();
    struct da_arena *arena = fixture_start(fixture);
    free_and_give_back(arena, must_allocate(arena, 500 * DA_MIB));
    must_allocate(arena, 4 * DA_MIB);
    ck_assert_uint_eq(fixture->device.used, 504 * DA_MIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(pinned_memory_that_is_in_use_again_leaves_its_share_to_risk)
{
    struct fixture *fixture = pinned_fixture();
    struct da_arena *arena = fixture_start(fixture);
    free_and_give_back(arena, must_allocate(arena, 500 * DA_MIB));
    must_allocate(arena, 500 * DA_MIB);
    ck_assert_uint_le(allocate_eight(arena), 3);
    fixture_end(fixture);
}
END_TEST

static bool reclaim_on_a_busy_device(struct da_backing *backing, enum da_reclaim how)
{
    (void)backing;
    return how != DA_COLLECT_IF_IDLE;
}

START_TEST(only_pinned_memory_past_its_bound_makes_a_deferred_free_wait)
{
    struct fixture *fixture = _i ? pinned_fixture() : fixture_new("tlsf", 64 * DA_GIB);
    fixture->device.backing.reclaim = reclaim_on_a_busy_device;
    struct da_arena *arena = fixture_start(fixture);
    must_free(arena, must_allocate(arena, DA_GIB));
    da_arena_after_free(arena, false);
    ck_assert_uint_eq(fixture->device.used, _i ? 0 : DA_GIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(an_arena_gets_the_overhead_that_another_is_not_using)
{
    struct fixture *first = _i ? pinned_fixture() : fixture_new("tlsf", 64 * DA_GIB);
    struct fixture *second = _i ? pinned_fixture() : fixture_new("tlsf", 64 * DA_GIB);
    second->config.overhead = &first->overhead;
    second->balance.machine = &first->machine;
    struct da_arena *arena = fixture_start(first);
    if (_i) {
        free_and_give_back(arena, must_allocate(arena, DA_PINNED_CAP));
    } else {
        must_free(arena, must_allocate(arena, DA_GIB));
        must_free(arena, must_allocate(arena, 64 * DA_MIB));
    }
    first->overhead.limit = first->overhead.taken;
    ck_assert_uint_le(allocate_eight(fixture_start(second)), 3);
    fixture_end(second);
    fixture_end(first);
}
END_TEST

/* The driver fits three of these blocks in a page, and a strategy that rounds only two. */
START_TEST(with_no_overhead_small_blocks_fill_pages_as_the_drivers_do)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), DA_GIB);
    fixture->overhead.limit = 1;
    struct da_arena *arena = fixture_start(fixture);
    for (int i = 0; i < 30; i++)
        must_allocate(arena, 600 * DA_KIB);
    ck_assert_uint_eq(fixture->device.used, 10 * DA_DEVICE_PAGE);
    fixture_end(fixture);
}
END_TEST

START_TEST(the_fast_path_also_leaves_a_far_larger_region_alone)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t address;
    must_free(arena, must_allocate(arena, DA_GIB));
    must_free(arena, must_allocate(arena, 32 * DA_MIB));
    ck_assert(!da_arena_allocate_fast(arena, 31 * DA_MIB, &address));
    ck_assert(da_arena_allocate_fast(arena, 32 * DA_MIB, &address));
    fixture_end(fixture);
}
END_TEST

/* The smaller hole is in a region that is too large for the request; the larger hole will do. */
START_TEST(the_fast_path_passes_over_a_hole_as_the_slow_path_does)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    fixture->config.keep = DA_KEEP_ALL;
    struct da_arena *arena = fixture_start(fixture);
    must_free(arena, must_allocate(arena, DA_GIB));
    must_allocate(arena, DA_GIB - 8 * DA_MIB);
    uint64_t first = must_allocate(arena, 4 * DA_MIB);
    must_free(arena, must_allocate(arena, 4 * DA_MIB));
    uint64_t address;
    ck_assert(da_arena_allocate_fast(arena, 4 * DA_MIB, &address));
    ck_assert_uint_eq(address, first + 4 * DA_MIB);
    must_free(arena, address);
    ck_assert_uint_eq(must_allocate(arena, 4 * DA_MIB), address);
    fixture_end(fixture);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("overhead");
    tcase_add_test(tests, idle_pinned_memory_leaves_less_for_risk);
    tcase_add_test(tests, pinned_memory_that_is_in_use_again_leaves_its_share_to_risk);
    tcase_add_loop_test(tests, only_pinned_memory_past_its_bound_makes_a_deferred_free_wait, 0, 2);
    tcase_add_loop_test(tests, an_arena_gets_the_overhead_that_another_is_not_using, 0, 2);
    tcase_add_loop_test(tests, with_no_overhead_small_blocks_fill_pages_as_the_drivers_do, 0,
                        heap_count());
    tcase_add_test(tests, the_fast_path_also_leaves_a_far_larger_region_alone);
    tcase_add_test(tests, the_fast_path_passes_over_a_hole_as_the_slow_path_does);
    Suite *suite = suite_create("arena overhead");
    suite_add_tcase(suite, tests);
    return suite;
}
