/* Giving idle memory back in a free, and growth that never waits. */
#include "fixture.h"

#define BASELINE (256 * DA_MIB)
#define LAYERS 96
#define LAYER (64 * DA_MIB)

static struct fixture *fixture;
static struct da_arena *arena;

static void start(const char *strategy, enum da_keep_mode keep, uint64_t keep_bytes)
{
    fixture = fixture_new(strategy, 64 * DA_GIB);
    fixture->config.keep = keep;
    fixture->config.keep_bytes = keep_bytes;
    arena = fixture_start(fixture);
}

static void load(uint64_t model[LAYERS])
{
    for (size_t i = 0; i < LAYERS; i++)
        model[i] = must_allocate(arena, LAYER);
}

static void unload(const uint64_t model[LAYERS])
{
    for (size_t i = 0; i < LAYERS; i++)
        free_and_give_back(arena, model[i]);
}

/* Returns the driver calls. The model stays loaded for `working` milliseconds. */
static uint64_t use_a_model(uint64_t working)
{
    uint64_t model[LAYERS];
    uint64_t before = driver_calls(arena);
    load(model);
    fixture->device.milliseconds += working;
    unload(model);
    return driver_calls(arena) - before;
}

static void do_small_work(int pairs)
{
    while (pairs--)
        free_and_give_back(arena, must_allocate(arena, 1000));
}

START_TEST(unloading_frees_the_device_and_a_loop_settles_after_a_round)
{
    start(strategy_at(_i), DA_KEEP_AUTO, 0);
    use_a_model(100);
    ck_assert_uint_le(fixture->device.used, BASELINE);
    use_a_model(100);
    for (int round = 0; round < 50; round++)
        ck_assert_uint_eq(use_a_model(100), 0);
    fixture_end(fixture);
}
END_TEST

START_TEST(memory_that_is_wanted_again_only_later_goes_back_each_time)
{
    start("tlsf", DA_KEEP_AUTO, 0);
    for (int round = 0; round < 3; round++) {
        use_a_model(100);
        ck_assert_uint_le(fixture->device.used, BASELINE);
        fixture->device.milliseconds += 1500;
    }
    fixture_end(fixture);
}
END_TEST

START_TEST(a_model_that_was_reloaded_at_once_still_goes_back_after_long_use)
{
    start("tlsf", DA_KEEP_AUTO, 0);
    use_a_model(100);
    use_a_model(5000);
    ck_assert_uint_le(fixture->device.used, BASELINE);
    fixture_end(fixture);
}
END_TEST

/* The staging buffer is larger than the baseline, so each load has a short loop of its own. */
START_TEST(a_model_that_is_loaded_through_a_staging_buffer_goes_back_every_time)
{
    const uint64_t uses[] = {500, 3000};
    const uint64_t gaps[] = {1500, 2000, 5000};
    uint64_t model[LAYERS];
    start("tlsf", DA_KEEP_AUTO, 0);
    for (int round = 0; round < 10; round++) {
        for (size_t i = 0; i < LAYERS; i++) {
            uint64_t staging = must_allocate(arena, 400 * DA_MIB);
            model[i] = must_allocate(arena, LAYER);
            free_and_give_back(arena, staging);
        }
        fixture->device.milliseconds += uses[_i % 2];
        unload(model);
        ck_assert_uint_le(fixture->device.used, BASELINE + (_i % 2 ? 0 : DA_GIB));
        fixture->device.milliseconds += gaps[_i / 2];
    }
    fixture_end(fixture);
}
END_TEST

START_TEST(a_model_goes_back_after_a_slow_loop_has_ended)
{
    start("tlsf", DA_KEEP_AUTO, 0);
    for (int round = 0; round < 6; round++)
        use_a_model(3000);
    use_a_model(40000);
    fixture->device.milliseconds += 40000;
    use_a_model(100);
    use_a_model(3000);
    ck_assert_uint_le(fixture->device.used, BASELINE);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_slow_loop_settles_though_it_does_not_want_all_of_its_first_round)
{
    start("tlsf", DA_KEEP_AUTO, 0);
    for (int round = 0; round < 20; round++) {
        uint64_t extra = round < 2 ? must_allocate(arena, DA_GIB) : 0;
        uint64_t calls = use_a_model(3000);
        if (extra)
            free_and_give_back(arena, extra);
        ck_assert(round < 5 || !calls);
    }
    fixture_end(fixture);
}
END_TEST

START_TEST(a_small_device_keeps_a_sixteenth)
{
    fixture = fixture_new("tlsf", DA_GIB);
    arena = fixture_start(fixture);
    free_and_give_back(arena, must_allocate(arena, (_i ? 66 : 64) * DA_MIB));
    ck_assert_uint_eq(fixture->device.used, _i ? 0 : 64 * DA_MIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_slow_loop_settles_too)
{
    start("tlsf", DA_KEEP_AUTO, 0);
    for (int round = 0; round < 4; round++)
        use_a_model(3000);
    for (int round = 0; round < 10; round++)
        ck_assert_uint_eq(use_a_model(3000), 0);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_very_slow_loop_frees_the_device_each_time)
{
    start("tlsf", DA_KEEP_AUTO, 0);
    for (int round = 0; round < 10; round++) {
        use_a_model(40000);
        ck_assert_uint_le(fixture->device.used, BASELINE);
    }
    fixture_end(fixture);
}
END_TEST

START_TEST(a_reload_counts_though_it_takes_seconds)
{
    uint64_t model[LAYERS];
    start("tlsf", DA_KEEP_AUTO, 0);
    use_a_model(100);
    for (size_t i = 0; i < LAYERS; i++, fixture->device.milliseconds += 50)
        model[i] = must_allocate(arena, LAYER);
    unload(model);
    ck_assert_uint_eq(use_a_model(100), 0);
    fixture_end(fixture);
}
END_TEST

START_TEST(what_went_back_long_ago_is_no_reason_to_keep_more)
{
    start("tlsf", DA_KEEP_AUTO, 0);
    uint64_t survivor = must_allocate(arena, 2 * BASELINE);
    use_a_model(100);
    fixture->device.milliseconds += 5000;
    free_and_give_back(arena, survivor);
    use_a_model(100);
    ck_assert_uint_le(fixture->device.used, 4 * BASELINE);
    fixture_end(fixture);
}
END_TEST

START_TEST(what_a_finished_loop_kept_goes_back_with_time)
{
    start("tlsf", DA_KEEP_AUTO, 0);
    for (int round = 0; round < 3; round++)
        use_a_model(100);
    do_small_work(10000);
    ck_assert_uint_ge(fixture->device.used, LAYERS * LAYER);
    fixture->device.milliseconds += 1500;
    do_small_work(200);
    ck_assert_uint_le(fixture->device.used, BASELINE + 2 * DA_MIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_round_that_holds_more_than_the_first_is_kept_too)
{
    start("tlsf", DA_KEEP_AUTO, 0);
    free_and_give_back(arena, must_allocate(arena, 2 * DA_GIB));
    free_and_give_back(arena, must_allocate(arena, 3 * DA_GIB));
    ck_assert_uint_eq(fixture->device.used, 3 * DA_GIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_block_that_is_expected_again_stays_only_if_it_is_freed_soon)
{
    start("tlsf", DA_KEEP_AUTO, 0);
    uint64_t block = must_allocate(arena, 2 * DA_GIB);
    da_keep_expect_again(&arena->keep, 2 * DA_GIB);
    fixture->device.milliseconds += _i ? 1500 : 500;
    free_and_give_back(arena, block);
    ck_assert_uint_eq(fixture->device.used, _i ? 0 : 2 * DA_GIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_set_amount_is_kept_whatever_the_program_does)
{
    const uint64_t amounts[] = {0, DA_GIB, LAYERS * LAYER};
    start("tlsf", _i == 2 ? DA_KEEP_ALL : DA_KEEP_SIZE, _i == 2 ? 0 : amounts[_i]);
    for (int round = 0; round < 3; round++) {
        use_a_model(100);
        ck_assert_uint_eq(fixture->device.used, amounts[_i]);
    }
    do_small_work(1);
    ck_assert_uint_le(fixture->device.used, amounts[_i] + (_i == 2 ? 2 * DA_MIB : 0));
    fixture_end(fixture);
}
END_TEST

START_TEST(a_reservation_is_kept_when_nothing_else_is)
{
    fixture = fixture_new("tlsf", 64 * DA_GIB);
    fixture->config.keep = DA_KEEP_SIZE;
    fixture->config.reservation = DA_GIB;
    arena = fixture_start(fixture);
    use_a_model(0);
    ck_assert_uint_eq(fixture->device.used, DA_GIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(retired_blocks_count_as_idle_but_do_not_go_back_until_reclaimed)
{
    start(strategy_at(_i), DA_KEEP_AUTO, 0);
    da_arena_retire(arena, must_allocate(arena, DA_GIB));
    ck_assert(da_arena_review_is_due(arena) && da_arena_review(arena));
    ck_assert_uint_eq(da_arena_give_back(arena) + da_arena_trim(arena), 0);
    da_arena_reclaim(arena, da_arena_take_retired(arena));
    da_arena_give_back(arena);
    ck_assert_uint_eq(fixture->device.used, 0);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_failed_give_back_loses_nothing)
{
    start(strategy_at(_i), DA_KEEP_SIZE, 0);
    fixture->device.release_error = 900;
    free_and_give_back(arena, must_allocate(arena, DA_GIB));
    fixture_check(fixture);
    fixture->device.release_error = 0;
    free_and_give_back(arena, must_allocate(arena, DA_GIB));
    ck_assert_uint_eq(driver_calls(arena), 2);
    ck_assert_uint_eq(fixture->device.used, 0);
    fixture_end(fixture);
}
END_TEST

START_TEST(growth_on_a_busy_device_leaves_giving_back_to_the_next_free)
{
    start("tlsf", DA_KEEP_AUTO, 0);
    uint64_t small = must_allocate(arena, 1000);
    must_allocate(arena, 1000);
    free_and_give_back(arena, must_allocate(arena, 240 * DA_MIB));
    fixture->device.busy = true;
    must_allocate(arena, 300 * DA_MIB);
    ck_assert_uint_eq(fixture->device.waits, 0);
    free_and_give_back(arena, small);
    ck_assert_uint_eq(fixture->device.used, 302 * DA_MIB);
    ck_assert_uint_eq(arena->counters.trade_calls, 1);
    fixture_end(fixture);
}
END_TEST

START_TEST(on_a_full_and_busy_device_only_making_room_waits)
{
    start("tlsf", DA_KEEP_ALL, 0);
    uint64_t halves[] = {must_allocate(arena, 32 * DA_GIB), must_allocate(arena, 32 * DA_GIB)};
    must_free(arena, halves[0]);
    must_free(arena, halves[1]);
    fixture->device.busy = true;

    ck_assert_int_eq(da_arena_allocate(arena, 40 * DA_GIB, DA_GROW).outcome, DA_PAST_DEVICE);
    ck_assert_uint_eq(fixture->device.waits, 0);
    ck_assert_int_eq(try_hard(arena, 40 * DA_GIB).outcome, DA_SERVED);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_request_that_cannot_fit_changes_nothing)
{
    start("tlsf", DA_KEEP_ALL, 0);
    use_a_model(0);
    ck_assert_int_eq(try_hard(arena, DA_GIB << 20).outcome, DA_DEVICE_FULL);
    ck_assert_uint_eq(use_a_model(0), 0);
    fixture_end(fixture);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("keep");
    tcase_set_timeout(tests, 60);
    tcase_add_loop_test(tests, unloading_frees_the_device_and_a_loop_settles_after_a_round, 0,
                        heap_count());
    tcase_add_test(tests, memory_that_is_wanted_again_only_later_goes_back_each_time);
    tcase_add_test(tests, a_model_that_was_reloaded_at_once_still_goes_back_after_long_use);
    tcase_add_loop_test(tests, a_model_that_is_loaded_through_a_staging_buffer_goes_back_every_time,
                        0, 6);
    tcase_add_test(tests, a_model_goes_back_after_a_slow_loop_has_ended);
    tcase_add_test(tests, a_slow_loop_settles_though_it_does_not_want_all_of_its_first_round);
    tcase_add_loop_test(tests, a_small_device_keeps_a_sixteenth, 0, 2);
    tcase_add_test(tests, a_slow_loop_settles_too);
    tcase_add_test(tests, a_very_slow_loop_frees_the_device_each_time);
    tcase_add_test(tests, a_reload_counts_though_it_takes_seconds);
    tcase_add_test(tests, what_went_back_long_ago_is_no_reason_to_keep_more);
    tcase_add_test(tests, what_a_finished_loop_kept_goes_back_with_time);
    tcase_add_test(tests, a_round_that_holds_more_than_the_first_is_kept_too);
    tcase_add_loop_test(tests, a_block_that_is_expected_again_stays_only_if_it_is_freed_soon, 0, 2);
    tcase_add_loop_test(tests, a_set_amount_is_kept_whatever_the_program_does, 0, 3);

    tcase_add_test(tests, a_reservation_is_kept_when_nothing_else_is);
    tcase_add_loop_test(tests, retired_blocks_count_as_idle_but_do_not_go_back_until_reclaimed, 0,
                        heap_count());
    tcase_add_loop_test(tests, a_failed_give_back_loses_nothing, 0, heap_count());
    tcase_add_test(tests, growth_on_a_busy_device_leaves_giving_back_to_the_next_free);
    tcase_add_test(tests, on_a_full_and_busy_device_only_making_room_waits);
    tcase_add_test(tests, a_request_that_cannot_fit_changes_nothing);
    Suite *suite = suite_create("arena keep");
    suite_add_tcase(suite, tests);
    return suite;
}
