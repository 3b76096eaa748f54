#include "arena/placement.h"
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
    uint64_t idle = da_arena_space(arena).idle_bytes;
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
    struct fixture *fixture = fixture_new("tlsf", DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t blocks[50];
    for (size_t i = 0; i < DA_COUNT(blocks); i++)
        blocks[i] = must_allocate(arena, 15 * DA_MIB);
    for (size_t i = 0; i < DA_COUNT(blocks); i++)
        must_free(arena, blocks[i]);
    must_allocate(arena, DA_GIB);
    ck_assert_int_eq(try_hard(arena, 1).outcome, DA_DEVICE_FULL);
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
    ck_assert_int_eq(try_hard(arena, 1).outcome, _i / 2 ? DA_SERVED : DA_DEVICE_FULL);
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
    ck_assert_int_eq(try_hard(arena, 100 * DA_MIB).outcome, DA_CANNOT_GROW);
    ck_assert_uint_eq(da_arena_counters(arena).driver_allocations, 1);
    fixture_end(fixture);
}
END_TEST

START_TEST(the_limit_can_be_reached_and_not_passed)
{
    struct fixture *fixture = fixture_new(_i ? "tlsf" : "best-fit", DA_GIB);
    fixture->balance.limit = 101 * DA_MIB;
    struct da_arena *arena = fixture_start(fixture);
    must_free(arena, must_allocate(arena, 1));
    must_allocate(arena, 100 * DA_MIB);
    must_allocate(arena, DA_MIB);
    ck_assert_int_eq(try_hard(arena, 1).outcome, DA_OVER_LIMIT);
    fixture_end(fixture);
}
END_TEST

START_TEST(what_the_arena_says_it_can_give_can_be_had)
{
    struct random random = random_start(strategy_at(_i));
    struct fixture *fixture = fixture_new(strategy_at(_i), DA_GIB);
    fixture->balance.limit = 300 * DA_MIB;
    struct da_arena *arena = fixture_start(fixture);
    uint64_t size = da_arena_obtainable(arena, DA_GIB, fixture->balance.limit);
    ck_assert_uint_ge(size, 150 * DA_MIB);
    must_free(arena, must_allocate(arena, size));
    for (int i = 0; i < 100; i++) {
        uint64_t address = try_hard(arena, random_size(&random, 24)).address;
        try_hard(arena, random_size(&random, 20));
        da_arena_free(arena, address);
        size = da_arena_space(arena).largest_fit;
        struct da_allocation got = try_hard(arena, size);
        ck_assert_msg(got.outcome == DA_SERVED, "%s", strategy_at(_i));
        must_free(arena, got.address);
    }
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
        ck_assert_int_eq(try_hard(arena, sizes[i]).outcome, DA_DEVICE_FULL);
    ck_assert_uint_eq(da_arena_counters(arena).live_blocks, 1);
    fixture_end(fixture);
}
END_TEST

/* A block that fills its region starts where the driver's own would. */
static bool is_well_placed(struct da_arena *arena, uint64_t address, uint64_t alignment)
{
    struct da_description block;
    ck_assert_int_eq(da_arena_describe(arena, address, &block), DA_FOUND);
    uint64_t margin = da_margin_for(&arena->config, block.size);
    return address % alignment == 0 ||
           (address == block.region_base + margin &&
            block.region_size - block.size < DA_DEVICE_PAGE + 3 * margin);
}

START_TEST(blocks_are_aligned_when_the_backing_is_not)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), 4 * DA_GIB);
    fixture->device.start += 256;
    struct da_arena *arena = fixture_start(fixture);
    for (uint64_t size = 256 * DA_MIB; size > 100; size /= 4) {
        uint64_t address = must_allocate(arena, size);
        ck_assert(is_well_placed(arena, address, 512));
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
    struct da_allocation result = try_hard(arena, DA_GIB);
    ck_assert_int_eq(result.outcome, DA_BACKING_FAILED);
    ck_assert_int_eq(result.backing_error, 709);
    ck_assert_uint_eq(da_arena_trim(arena), 0);
    must_allocate(arena, DA_MIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(large_blocks_start_on_their_alignment_among_blocks_of_any_size)
{
    struct random random = random_start(strategy_at(_i / 4));
    struct fixture *fixture = fixture_new(strategy_at(_i / 4), 64 * DA_GIB);
    fixture->device.start += 512;
    fixture->config.reservation = _i & 1 ? 200 * DA_MIB : 0;
    fixture->config.margin = _i & 2 ? 512 : 0;
    struct da_arena *arena = fixture_start(fixture);
    for (int i = 0; i < 100; i++) {
        must_allocate(arena, random_size(&random, 21));
        uint64_t large = must_allocate(arena, 2 * DA_MIB + random_size(&random, 24) - 1);
        ck_assert(is_well_placed(arena, large, 64 * DA_KIB));
        if (i % 2)
            must_free(arena, large);
    }
    fixture_end(fixture);
}
END_TEST

START_TEST(host_blocks_own_their_pages_and_seldom_reach_the_driver)
{
    struct random random = random_start("pinned");
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);

    fixture_use_kind(fixture, DA_KIND_PINNED);
    struct da_arena *arena = fixture_start(fixture);
    struct piece blocks[100] = {0};
    for (int i = 0; i < 10000; i++) {
        struct piece *block = &blocks[random_below(&random, DA_COUNT(blocks))];
        if (block->size)
            free_and_give_back(arena, block->base);
        uint64_t size = random_size(&random, 24);
        uint64_t base = try_hard(arena, size).address;
        bool shares = size >= 4096 && base % 4096;
        block->size = 0;
        for (const struct piece *other = blocks; other < blocks + DA_COUNT(blocks); other++)
            shares |= other->size >= 4096 && base - other->base < da_round_up(other->size, 4096);
        ck_assert(base && !shares);
        *block = (struct piece){base, size};
    }
    ck_assert_uint_le(arena->counters.driver_allocations, 20);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_few_small_blocks_hold_one_page)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), 16 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    for (int i = 0; i < 3; i++)
        must_allocate(arena, 4 * DA_KIB);
    ck_assert_uint_eq(fixture->device.used, 2 * DA_MIB);
    fixture_end(fixture);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("growth");
    tcase_set_timeout(tests, 60);
    tcase_add_loop_test(tests, nothing_is_taken_before_the_first_allocation, 0, heap_count());
    tcase_add_loop_test(tests, a_trim_gives_back_everything_that_is_idle, 0, heap_count());
    tcase_add_test(tests, the_whole_device_can_be_had_after_everything_is_freed);
    tcase_add_loop_test(tests, a_reservation_is_one_piece_and_is_kept, 0, heap_count());
    tcase_add_loop_test(tests, a_reservation_that_does_not_fit_starts_small_unless_it_is_fixed, 0,
                        4);
    tcase_add_loop_test(tests, a_fixed_arena_never_asks_again, 0, 2);
    tcase_add_loop_test(tests, the_limit_can_be_reached_and_not_passed, 0, 2);
    tcase_add_loop_test(tests, what_the_arena_says_it_can_give_can_be_had, 0, heap_count());
    tcase_add_loop_test(tests, huge_sizes_do_not_wrap, 0, heap_count());
    tcase_add_loop_test(tests, blocks_are_aligned_when_the_backing_is_not, 0, heap_count());
    tcase_add_loop_test(tests, the_backings_errors_lose_nothing, 0, heap_count());
    tcase_add_loop_test(tests, large_blocks_start_on_their_alignment_among_blocks_of_any_size, 0,
                        4 * heap_count());
    tcase_add_test(tests, host_blocks_own_their_pages_and_seldom_reach_the_driver);
    tcase_add_loop_test(tests, a_few_small_blocks_hold_one_page, 0, heap_count());

    Suite *suite = suite_create("arena growth");
    suite_add_tcase(suite, tests);
    return suite;
}
