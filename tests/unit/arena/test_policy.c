/* The rules that size a new region and give idle ones back, and the loops that they settle. */
#include "fixture.h"

static double footprint(struct da_arena *arena)
{
    struct da_counters counters = da_arena_counters(arena);
    return (double)counters.peak_held_bytes / (double)counters.peak_live_bytes;
}

/* Holds `count` blocks at once, each `stride` larger than the last, then frees them. */
static void run_phase(struct da_arena *arena, size_t count, uint64_t size, uint64_t stride)
{
    uint64_t blocks[64];
    ck_assert_uint_le(count, DA_COUNT(blocks));
    for (size_t i = 0; i < count; i++)
        blocks[i] = must_allocate(arena, size + i * stride);
    for (size_t i = count; i--;)
        must_free(arena, blocks[i]);
}

START_TEST(a_loop_of_unlike_phases_settles_if_it_may_keep_all)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), 64 * DA_GIB);
    fixture->config.keep = DA_KEEP_ALL;
    struct da_arena *arena = fixture_start(fixture);
    uint64_t warm = 0;
    for (int round = 0; round < 12; round++) {
        if (round == 6)
            warm = driver_calls(arena);
        run_phase(arena, 50, 19 * DA_MIB, 0);
        run_phase(arena, 1, 700 * DA_MIB, 0);
        run_phase(arena, 5, 130 * DA_MIB, 7 * DA_MIB);
        run_phase(arena, 64, 3 * DA_KIB, 40 * DA_KIB);
        run_phase(arena, 2, 450 * DA_MIB, DA_KIB);
    }
    ck_assert_uint_eq(driver_calls(arena), warm);
    fixture_end(fixture);
}
END_TEST

/* The sizes share one class, with more regions on its list than a search will look at. */
START_TEST(an_idle_region_that_fits_is_never_overlooked)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), 64 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    run_phase(arena, 40, 256 * DA_MIB, DA_KIB);
    uint64_t calls = driver_calls(arena);
    run_phase(arena, 1, 256 * DA_MIB + 39 * DA_KIB, 0);
    ck_assert_uint_eq(driver_calls(arena), calls);
    fixture_end(fixture);
}
END_TEST

/* The peak is 1000 MiB. The larger device has more than that to spare, and the smaller 400 MiB. */
START_TEST(growth_holds_the_peak_and_half_of_the_peak_or_of_what_is_spare)
{
    struct fixture *fixture = fixture_new("tlsf", _i ? 1400 * DA_MIB : 64 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t slack = (_i ? 200 : 500) * DA_MIB + DA_GRACE;
    run_phase(arena, 10, 100 * DA_MIB, 0);
    must_allocate(arena, slack - 130 * DA_MIB);
    must_allocate(arena, 130 * DA_MIB);
    ck_assert_uint_eq(arena->counters.driver_frees, 0);
    must_allocate(arena, 120 * DA_MIB);
    ck_assert_uint_eq(arena->counters.driver_frees, 2);
    ck_assert_uint_eq(arena->counters.trade_calls, 2);
    ck_assert_uint_eq(arena->counters.peak_held_bytes, 1000 * DA_MIB + slack);
    fixture_end(fixture);
}
END_TEST

/* The neighbour that left a share of 1100 or 900 MiB has gone, which a peak of 1000 shows in one.
 */
START_TEST(growth_goes_by_the_share_until_the_peak_has_passed_it)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    fixture->config.share = (_i ? 900 : 1100) * DA_MIB;
    struct da_arena *arena = fixture_start(fixture);
    run_phase(arena, 10, 100 * DA_MIB, 0);
    must_allocate(arena, 200 * DA_MIB);
    ck_assert_uint_eq(arena->counters.driver_frees, _i ? 0 : 1);
    fixture_end(fixture);
}
END_TEST

/* 1500 MiB are idle, in regions of 100 to 500. A block of 1000 passes the 2314 allowed by 186. */
START_TEST(growth_gives_back_the_smallest_region_that_is_enough)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    run_phase(arena, 5, 100 * DA_MIB, 100 * DA_MIB);
    must_allocate(arena, 1000 * DA_MIB);
    ck_assert_uint_eq(arena->counters.driver_frees, 1);
    ck_assert_uint_eq(fixture->device.used, 2300 * DA_MIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_size_that_may_repeat_gets_a_portion_of_the_overhead_that_is_left)
{
    const uint64_t overheads[] = {4 * DA_GIB, DA_GIB, 512 * DA_MIB, 200 * DA_MIB};
    const uint64_t regions[] = {32 * DA_MIB, 32 * DA_MIB, 16 * DA_MIB, 4 * DA_MIB};
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    fixture->overhead.limit = overheads[_i];
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, 2 * DA_GIB);
    must_allocate(arena, 4 * DA_MIB);
    ck_assert_uint_eq(fixture->device.used, 2 * DA_GIB + regions[_i]);
    ck_assert_uint_eq(arena->counters.overhead_calls, _i == 3);
    fixture_end(fixture);
}
END_TEST

/* So a replay needs the device's size only for a program that has used over 1/16 of it. */
START_TEST(the_devices_size_decides_nothing_while_the_overhead_is_ample)
{
    struct random random = random_start("ample");
    struct fixture *small = fixture_new("tlsf", 16 * DA_GIB);
    struct fixture *large = fixture_new("tlsf", 4096 * DA_GIB);
    fixture_start(small);
    fixture_start(large);
    uint64_t blocks[20] = {0};
    for (int step = 0; step < 2000; step++) {
        uint64_t *block = &blocks[random_below(&random, DA_COUNT(blocks))];
        if (*block) {
            free_and_give_back(&small->arena, *block);
            free_and_give_back(&large->arena, *block);
        }
        uint64_t size = 1 + random_below(&random, 32 * DA_MIB);
        *block = must_allocate(&small->arena, size);
        ck_assert(must_allocate(&large->arena, size) == *block);
    }
    fixture_end(small);
    fixture_end(large);
}
END_TEST

START_TEST(an_outgrown_buffer_gets_half_of_its_size_or_of_the_risk_that_is_left)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    fixture->overhead.limit = _i ? 200 * DA_MIB : 4 * DA_GIB;
    struct da_arena *arena = fixture_start(fixture);
    run_phase(arena, 1, 4 * DA_GIB, 0);
    da_arena_trim(arena);
    run_phase(arena, 1, 350 * DA_MIB, 0);
    must_allocate(arena, 400 * DA_MIB);
    ck_assert_uint_eq(fixture->device.used, (350 + (_i ? 500 : 600)) * DA_MIB);
    fixture_end(fixture);
}
END_TEST

/* The overhead would allow the block in either case. */
START_TEST(a_scarce_overhead_keeps_a_region_for_blocks_near_its_size)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    fixture->overhead.limit = _i ? DA_GIB : 8 * DA_GIB;
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, 7 * DA_GIB);
    run_phase(arena, 1, 512 * DA_MIB, 0);
    must_allocate(arena, 64 * DA_MIB);
    ck_assert_uint_eq(arena->counters.driver_allocations, _i ? 3 : 2);
    ck_assert_uint_eq(arena->counters.overhead_calls, _i ? 1 : 0);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_block_of_over_half_a_region_may_use_it_however_scarce_the_overhead)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    fixture->overhead.limit = 64 * DA_MIB;
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, 32 * DA_GIB);
    run_phase(arena, 1, 100 * DA_MIB, 0);
    must_allocate(arena, 52 * DA_MIB);
    ck_assert_uint_eq(arena->counters.driver_allocations, 2);
    fixture_end(fixture);
}
END_TEST

/* A whole step fits in this overhead, but would be a region too large for this request. */
START_TEST(growth_takes_no_region_that_would_refuse_its_own_request)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, 32 * DA_MIB);
    must_allocate(arena, 1100 * DA_KIB);
    ck_assert_uint_eq(arena->counters.driver_allocations, 2);
    fixture_end(fixture);
}
END_TEST

static uint64_t size_between(struct random *random, uint64_t least, uint64_t most)
{
    return least + random_below(random, most - least);
}

START_TEST(a_loop_over_temporaries_settles_beside_loaded_weights)
{
    struct random random = random_start("weights");
    struct fixture *fixture = fixture_new("tlsf", 16 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    while (arena->counters.live_bytes < 8 * DA_GIB)
        must_allocate(arena, size_between(&random, DA_MIB, 16 * DA_MIB));
    uint64_t blocks[50];
    uint64_t warm = 0;
    for (int step = 0; step < 800; step++) {
        warm = step == 400 ? driver_calls(arena) : warm;
        for (size_t i = 0; i < DA_COUNT(blocks); i++)
            blocks[i] = must_allocate(arena, size_between(&random, DA_MIB, 8 * DA_MIB));
        for (size_t i = 0; i < DA_COUNT(blocks); i++)
            free_and_give_back(arena, blocks[i]);
    }
    ck_assert_uint_le(driver_calls(arena) - warm, 40);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_loop_over_buffers_of_any_size_settles)
{
    struct random random = random_start("buffers");
    struct fixture *fixture = fixture_new("tlsf", 16 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t blocks[200] = {0};
    uint64_t warm = 0;
    for (int step = 0; step < 40000; step++) {
        warm = step == 20000 ? driver_calls(arena) : warm;
        uint64_t *block = &blocks[random_below(&random, DA_COUNT(blocks))];
        if (*block)
            free_and_give_back(arena, *block);
        *block = must_allocate(arena, size_between(&random, DA_KIB, 64 * DA_MIB));
    }
    ck_assert_uint_le(driver_calls(arena) - warm, 200);
    fixture_end(fixture);
}
END_TEST

START_TEST(deferred_growth_leaves_room_for_the_blocks_that_wait)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    fixture->config.free_mode = DA_FREE_DEFERRED;
    struct da_arena *arena = fixture_start(fixture);
    run_phase(arena, 10, 100 * DA_MIB, 0);
    must_allocate(arena, 900 * DA_MIB);
    ck_assert_uint_eq(arena->counters.driver_frees, 0);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_request_that_no_machine_has_gives_nothing_back)
{
    struct fixture *fixture = fixture_new("tlsf", 2 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    run_phase(arena, 10, 100 * DA_MIB, 0);
    ck_assert_int_eq(try_hard(arena, DA_GIB << 20).outcome, DA_DEVICE_FULL);
    ck_assert_uint_eq(arena->counters.driver_frees, 0);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_block_gets_the_last_pages_though_a_stretched_region_would_not_fit)
{
    struct fixture *fixture = fixture_new("tlsf", _i ? 64 * DA_GIB : DA_GIB);
    fixture->balance.limit = _i ? DA_GIB : 0;
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, DA_GIB - 4 * DA_MIB);
    must_allocate(arena, 4 * DA_MIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(idle_regions_yield_when_another_user_has_taken_the_room)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    run_phase(arena, 10, 100 * DA_MIB, 0);
    must_allocate(arena, 210 * DA_MIB);
    uint64_t *room = _i ? &fixture->balance.limit : &fixture->device.capacity;
    *room = fixture->device.used;
    must_allocate(arena, 150 * DA_MIB);
    ck_assert_uint_le(fixture->device.used, *room);
    ck_assert_uint_ge(da_arena_space(arena).idle_bytes, 500 * DA_MIB);
    fixture->balance.limit = 0;
    fixture_end(fixture);
}
END_TEST

START_TEST(repeated_sizes_fill_their_regions)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    for (int i = 0; i < 200; i++)
        must_allocate(arena, (uint64_t)_i * 5 * DA_MIB);
    ck_assert_double_le(footprint(arena), 1.05);
    ck_assert_uint_le(driver_calls(arena), 100);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_small_block_does_not_pin_a_large_one)
{
    struct fixture *fixture = fixture_new("tlsf", 4 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, 100);
    uint64_t staging = must_allocate(arena, 3 * DA_GIB + DA_KIB);
    must_allocate(arena, 100);
    must_free(arena, staging);
    must_allocate(arena, 3 * DA_GIB + 512 * DA_MIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(growing_phases_that_leave_small_blocks_behind_hold_bounded_memory)
{
    struct fixture *fixture = fixture_new("tlsf", 1024 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, 100);
    for (uint64_t size = 100 * DA_MIB; size < 2 * DA_GIB; size += (uint64_t)_i * 3333333) {
        uint64_t buffer = must_allocate(arena, size);
        must_allocate(arena, 1000);
        must_free(arena, buffer);
    }
    ck_assert_double_le(footprint(arena), 2.5);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_buffer_that_grows_slowly_seldom_reaches_the_driver)
{
    struct fixture *fixture = fixture_new("tlsf", 4 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    for (uint64_t step = 0; step < 1000; step++)
        run_phase(arena, 1, 200 * DA_MIB + step * 50 * DA_KIB, 0);
    ck_assert_uint_le(driver_calls(arena), 4);
    ck_assert_double_le(footprint(arena), 1.5);
    fixture_end(fixture);
}
END_TEST

Suite *test_suite(void)
{
    TCase *policy = tcase_create("policy");
    tcase_set_timeout(policy, 60);

    tcase_add_loop_test(policy, a_loop_of_unlike_phases_settles_if_it_may_keep_all, 0,
                        heap_count());
    tcase_add_loop_test(policy, an_idle_region_that_fits_is_never_overlooked, 0, heap_count());
    tcase_add_loop_test(policy, growth_holds_the_peak_and_half_of_the_peak_or_of_what_is_spare, 0,
                        2);
    tcase_add_loop_test(policy, growth_goes_by_the_share_until_the_peak_has_passed_it, 0, 2);
    tcase_add_test(policy, growth_gives_back_the_smallest_region_that_is_enough);
    tcase_add_loop_test(policy, a_size_that_may_repeat_gets_a_portion_of_the_overhead_that_is_left,
                        0, 4);
    tcase_add_loop_test(policy,
                        an_outgrown_buffer_gets_half_of_its_size_or_of_the_risk_that_is_left, 0, 2);
    tcase_add_loop_test(policy, a_scarce_overhead_keeps_a_region_for_blocks_near_its_size, 0, 2);
    tcase_add_loop_test(policy, growth_takes_no_region_that_would_refuse_its_own_request, 0,
                        heap_count());
    tcase_add_test(policy, the_devices_size_decides_nothing_while_the_overhead_is_ample);
    tcase_add_test(policy, a_block_of_over_half_a_region_may_use_it_however_scarce_the_overhead);
    tcase_add_test(policy, a_loop_over_temporaries_settles_beside_loaded_weights);
    tcase_add_test(policy, a_loop_over_buffers_of_any_size_settles);
    tcase_add_test(policy, deferred_growth_leaves_room_for_the_blocks_that_wait);
    tcase_add_test(policy, a_request_that_no_machine_has_gives_nothing_back);
    tcase_add_loop_test(policy, a_block_gets_the_last_pages_though_a_stretched_region_would_not_fit,
                        0, 2);
    tcase_add_loop_test(policy, idle_regions_yield_when_another_user_has_taken_the_room, 0, 2);
    tcase_add_loop_test(policy, repeated_sizes_fill_their_regions, 1, 4);
    tcase_add_test(policy, a_small_block_does_not_pin_a_large_one);
    tcase_add_loop_test(policy, growing_phases_that_leave_small_blocks_behind_hold_bounded_memory,
                        1, 12);
    tcase_add_test(policy, a_buffer_that_grows_slowly_seldom_reaches_the_driver);

    Suite *suite = suite_create("arena policy");
    suite_add_tcase(suite, policy);
    return suite;
}
