#include "fixture.h"

START_TEST(nothing_is_taken_before_the_first_allocation)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), DA_GIB);
    fixture->config.reservation = 256 * DA_MIB;
    struct da_arena *arena = fixture_start(fixture);
    ck_assert_int_eq(da_arena_free(arena, fixture->device.start), DA_FOREIGN);
    ck_assert_uint_eq(da_arena_trim(arena), 0);
    ck_assert_uint_eq(fixture->device.used + fixture->host.bytes, 0);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_trim_gives_back_everything_that_is_idle)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), 16 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t small = must_allocate(arena, 100);
    uint64_t large = must_allocate(arena, DA_GIB);
    must_free(arena, large);
    uint64_t idle = da_arena_supply(arena).idle_bytes;
    ck_assert_uint_ge(idle, DA_GIB);
    ck_assert_uint_eq(da_arena_trim(arena), idle);
    ck_assert(device_holds(&fixture->device, small, 100));
    must_free(arena, small);
    da_arena_trim(arena);
    ck_assert_uint_eq(fixture->device.used, 0);
    fixture_end(fixture);
}
END_TEST

START_TEST(the_whole_device_can_be_had_after_everything_is_freed)
{
    struct fixture *fixture = fixture_new("tlsf", DA_GIB + 512);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t blocks[50];
    for (size_t i = 0; i < DA_COUNT(blocks); i++)
        blocks[i] = must_allocate(arena, 15 * DA_MIB);
    for (size_t i = 0; i < DA_COUNT(blocks); i++)
        must_free(arena, blocks[i]);
    must_allocate(arena, DA_GIB + 512);
    ck_assert_int_eq(da_arena_allocate(arena, 1).outcome, DA_DEVICE_FULL);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_reservation_is_one_piece_and_is_kept)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), 4 * DA_GIB);
    fixture->config.reservation = 300 * DA_MIB;
    struct da_arena *arena = fixture_start(fixture);
    must_free(arena, must_allocate(arena, 1));
    ck_assert_uint_eq(fixture->device.count, 1);
    must_free(arena, must_allocate(arena, 400 * DA_MIB));
    da_arena_trim(arena);
    ck_assert_uint_eq(fixture->device.used, 300 * DA_MIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_reservation_that_does_not_fit_starts_small_unless_it_is_fixed)
{
    struct fixture *fixture = fixture_new("tlsf", DA_GIB);
    fixture->config.reservation = _i % 2 ? UINT64_MAX : 2 * DA_GIB;
    fixture->config.grow = _i / 2;
    struct da_arena *arena = fixture_start(fixture);
    ck_assert_int_eq(da_arena_allocate(arena, 1).outcome, _i / 2 ? DA_SERVED : DA_DEVICE_FULL);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_fixed_arena_never_asks_again)
{
    struct fixture *fixture = fixture_new(_i ? "tlsf" : "segregated-fit", DA_GIB);
    fixture->config.reservation = 128 * DA_MIB;
    fixture->config.grow = false;
    struct da_arena *arena = fixture_start(fixture);
    must_free(arena, must_allocate(arena, 128 * DA_MIB));

    fixture->host.calls_left = 0;
    for (int i = 0; i < DA_PREPARED_BLOCKS; i++)
        must_allocate(arena, 512);
    ck_assert_int_eq(fixture->host.refused, 0);
    ck_assert_int_eq(da_arena_allocate(arena, 100 * DA_MIB).outcome, DA_CANNOT_GROW);
    ck_assert_uint_eq(da_arena_counters(arena).driver_allocations, 1);
    fixture_end(fixture);
}
END_TEST

START_TEST(the_limit_can_be_reached_and_not_passed)
{
    struct fixture *fixture = fixture_new(_i ? "tlsf" : DA_NATIVE, DA_GIB);
    fixture->budget.limit = 101 * DA_MIB;
    struct da_arena *arena = fixture_start(fixture);
    must_free(arena, must_allocate(arena, 1));
    must_allocate(arena, 100 * DA_MIB);
    must_allocate(arena, DA_MIB);
    ck_assert_int_eq(da_arena_allocate(arena, 1).outcome, DA_OVER_LIMIT);
    fixture_end(fixture);
}
END_TEST

START_TEST(huge_sizes_do_not_wrap)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, 1);
    const uint64_t sizes[] = {UINT64_MAX,     UINT64_MAX - 511,   UINT64_MAX - DA_MIB,
                              UINT64_MAX / 2, DA_LARGEST_REQUEST, DA_LARGEST_REQUEST + 1};
    for (size_t i = 0; i < DA_COUNT(sizes); i++)
        ck_assert_int_eq(da_arena_allocate(arena, sizes[i]).outcome, DA_DEVICE_FULL);
    ck_assert_uint_eq(da_arena_counters(arena).live_blocks, 1);
    fixture_end(fixture);
}
END_TEST

START_TEST(blocks_are_aligned_when_the_backing_is_not)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), 4 * DA_GIB);
    fixture->device.start += 256;
    struct da_arena *arena = fixture_start(fixture);
    for (uint64_t size = 256 * DA_MIB; size > 100; size /= 4) {
        uint64_t address = must_allocate(arena, size);
        ck_assert_uint_eq(address % 512, 0);
        ck_assert(device_holds(&fixture->device, address, size));
    }
    fixture_end(fixture);
}
END_TEST

START_TEST(the_backings_errors_lose_nothing)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), 4 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    must_free(arena, must_allocate(arena, DA_MIB));
    fixture->device.reserve_error = fixture->device.release_error = 709;
    struct da_allocation result = da_arena_allocate(arena, DA_GIB);
    ck_assert_int_eq(result.outcome, DA_BACKING_FAILED);
    ck_assert_int_eq(result.backing_error, 709);
    ck_assert_uint_eq(da_arena_trim(arena), 0);
    must_allocate(arena, DA_MIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(malloc_large_needs_few_driver_allocations)
{
    struct random random = random_start("malloc-large");
    struct fixture *fixture = fixture_new("tlsf", 4 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t blocks[20] = {0};
    for (int i = 0; i < 20000; i++) {
        uint64_t *block = &blocks[random_below(&random, DA_COUNT(blocks))];
        if (*block)
            must_free(arena, *block);
        *block = must_allocate(arena, DA_KIB + random_below(&random, 16 * DA_MIB - DA_KIB));
    }
    ck_assert_uint_le(da_arena_counters(arena).driver_allocations, 40);
    fixture_end(fixture);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("growth");
    tcase_add_loop_test(tests, nothing_is_taken_before_the_first_allocation, 0, heap_count() + 1);
    tcase_add_loop_test(tests, a_trim_gives_back_everything_that_is_idle, 0, heap_count());
    tcase_add_test(tests, the_whole_device_can_be_had_after_everything_is_freed);
    tcase_add_loop_test(tests, a_reservation_is_one_piece_and_is_kept, 0, heap_count());
    tcase_add_loop_test(tests, a_reservation_that_does_not_fit_starts_small_unless_it_is_fixed, 0,
                        4);
    tcase_add_loop_test(tests, a_fixed_arena_never_asks_again, 0, 2);
    tcase_add_loop_test(tests, the_limit_can_be_reached_and_not_passed, 0, 2);
    tcase_add_loop_test(tests, huge_sizes_do_not_wrap, 0, heap_count() + 1);
    tcase_add_loop_test(tests, blocks_are_aligned_when_the_backing_is_not, 0, heap_count());
    tcase_add_loop_test(tests, the_backings_errors_lose_nothing, 0, heap_count());
    tcase_add_test(tests, malloc_large_needs_few_driver_allocations);
    Suite *suite = suite_create("arena growth");
    suite_add_tcase(suite, tests);
    return suite;
}
