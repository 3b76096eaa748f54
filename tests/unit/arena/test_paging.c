/* The rules of paging, tried on an arena over the pretend pager. */
#include <sched.h>

#include "arena/paged/chunks.h"
#include "pager.h"

START_TEST(live_blocks_are_always_mapped)
{
    struct random random = random_start(strategy_at(_i));
    prepare(strategy_at(_i));
    fixture->balance.limit = _i % 2 ? DEVICE / 2 : 0;
    struct da_arena *arena = fixture_start(fixture);
    struct piece blocks[64] = {0};
    for (int step = 0; step < 600; step++) {
        struct piece *block = &blocks[random_below(&random, DA_COUNT(blocks))];
        fixture->host.calls_left = random_below(&random, 8) ? -1 : (long)random_below(&random, 2);
        if (block->size) {
            free_in_use(arena, block->base);
            ck_assert_int_eq(da_arena_free(arena, block->base), DA_NOT_LIVE);
            block->size = 0;
        } else {
            uint64_t size = random_size(&random, 14) << 12;
            struct da_allocation result = try_hard(arena, size);
            *block = (struct piece){result.address, result.outcome == DA_SERVED ? size : 0};
        }
        if (step % 100 == 99)
            da_arena_trim(arena);
        bool mapped = true;
        for (size_t i = 0; i < DA_COUNT(blocks); i++)
            mapped &= !blocks[i].size ||
                      device_holds(&fixture->device, blocks[i].base, blocks[i].size) ||
                      is_mapped(blocks[i].base, blocks[i].size);
        ck_assert(mapped);
        fixture_check(fixture);
    }
    ck_assert_uint_gt(da_arena_counters(arena).frees, 100);
    end();
}
END_TEST

/* Fills the device with `count` equal blocks, and frees every other one under running work. */
static struct da_arena *start_with_holes(size_t count)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    uint64_t blocks[PAGES];
    for (size_t i = 0; i < count; i++)
        blocks[i] = must_allocate(arena, DEVICE / count);
    for (size_t i = 0; i < count; i += 2)
        free_in_use(arena, blocks[i]);
    return arena;
}

START_TEST(holes_are_given_up_for_a_block_that_fits_none)
{
    struct da_arena *arena = start_with_holes(32);
    ck_assert_uint_eq(da_arena_space(arena).idle_bytes, DEVICE / 2);
    ck_assert_uint_eq(da_arena_counters(arena).largest_free_bytes, DEVICE / 32);

    pretend.wait_error = 700;
    ck_assert_int_eq(try_hard(arena, DEVICE / 4).outcome, DA_DEVICE_FULL);
    pretend.wait_error = 0;
    must_allocate(arena, DEVICE / 4);
    ck_assert_uint_eq(fixture->device.used, DEVICE);
    must_allocate(arena, DEVICE / 4);
    ck_assert_int_eq(try_hard(arena, 1).outcome, DA_DEVICE_FULL);
    end();
}
END_TEST

START_TEST(a_failed_allocation_does_not_keep_the_device_full)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, PAGE);
    ck_assert_int_eq(try_hard(arena, DEVICE).outcome, DA_DEVICE_FULL);
    ck_assert_int_eq(try_hard(arena, UINT64_MAX).outcome, DA_DEVICE_FULL);
    ck_assert_uint_eq(fixture->device.used, PAGE);
    end();
}
END_TEST

START_TEST(a_reservation_is_mapped_in_one_piece_and_kept)
{
    prepare("tlsf");
    fixture->config.reservation = 100 * DA_MIB;
    struct da_arena *arena = fixture_start(fixture);
    free_in_use(arena, must_allocate(arena, 110 * DA_MIB));
    ck_assert_uint_eq(da_arena_trim(arena), 10 * DA_MIB);
    ck_assert_uint_eq(pretend.pieces[0], 100 * DA_MIB);
    end();
}
END_TEST

START_TEST(without_addresses_the_arena_takes_regions)
{
    prepare("tlsf");
    pretend.reserve_error = DA_BACKING_FULL;
    struct da_arena *arena = fixture_start(fixture);
    ck_assert(device_holds(&fixture->device, must_allocate(arena, 1000), 1000));
    end();
}
END_TEST

START_TEST(a_pager_that_stops_working_gives_way_to_regions_and_keeps_its_blocks)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    uint64_t paged = must_allocate(arena, 200 * DA_MIB);
    must_free(arena, must_allocate(arena, PAGE));
    *(_i ? &pretend.map_error : &pretend.unmap_error) = 801;
    da_arena_trim(arena);
    ck_assert(device_holds(&fixture->device, must_allocate(arena, 20 * DA_MIB), 20 * DA_MIB));
    pretend.unmap_error = 0;
    free_in_use(arena, paged);
    ck_assert(device_holds(&fixture->device, must_allocate(arena, 220 * DA_MIB), 220 * DA_MIB));
    end();
}
END_TEST

START_TEST(an_error_that_regions_meet_too_does_not_end_paging)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    pretend.map_error = fixture->device.reserve_error = 700;
    ck_assert_int_eq(try_hard(arena, PAGE).backing_error, 700);
    pretend.map_error = fixture->device.reserve_error = 0;
    ck_assert_uint_eq(must_allocate(arena, PAGE), BASE);
    end();
}
END_TEST

START_TEST(a_free_gives_back_the_chunks_around_live_blocks)
{
    prepare("tlsf");
    fixture->config.keep = DA_KEEP_SIZE;
    struct da_arena *arena = fixture_start(fixture);
    uint64_t large = must_allocate(arena, 100 * DA_MIB);
    must_allocate(arena, 1000);
    fixture->device.busy = true;
    free_and_give_back(arena, large);
    ck_assert_uint_eq(fixture->device.used, PAGE);
    end();
}
END_TEST

START_TEST(margins_are_mapped_too)
{
    prepare("tlsf");
    fixture->config.margin = 4096;
    struct da_arena *arena = fixture_start(fixture);
    uint64_t first = must_allocate(arena, PAGE - 3 * fixture->config.margin);
    uint64_t second = must_allocate(arena, 1000);
    must_free(arena, first);
    da_arena_trim(arena);
    ck_assert(is_mapped(second - fixture->config.margin, 1000 + 2 * fixture->config.margin));
    end();
}
END_TEST

static void use_and_free_a_page(void)
{
    must_free(&fixture->arena, must_allocate(&fixture->arena, PAGE));
}

START_TEST(a_wait_does_not_cover_a_block_that_is_freed_during_it)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    use_and_free_a_page();
    pretend.intruder = use_and_free_a_page;
    ck_assert_uint_eq(da_arena_trim(arena), 0);
    ck_assert_uint_eq(da_arena_trim(arena), PAGE);
    end();
}
END_TEST

START_TEST(a_trim_with_nothing_to_unmap_does_not_wait)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, PAGE);
    da_arena_trim(arena);
    ck_assert_uint_eq(pretend.waits, 0);
    end();
}
END_TEST

/* Fills the device, and leaves `idle` bytes of it idle below the one live block. */
static struct da_arena *start_full(uint64_t idle)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    uint64_t first = must_allocate(arena, idle);
    must_allocate(arena, DEVICE - idle);
    must_free(arena, first);
    pretend.maps = 0;
    return arena;
}

START_TEST(a_hopeless_request_maps_and_unmaps_nothing)
{
    struct da_arena *arena = start_full(4 * PAGE);
    ck_assert_int_eq(da_arena_allocate(arena, 5 * PAGE, DA_GROW).outcome, DA_PAST_DEVICE);
    ck_assert_uint_eq(fixture->device.used, DEVICE);
    ck_assert_uint_eq(pretend.maps, 0);
    end();
}
END_TEST

START_TEST(only_making_room_waits_and_it_unmaps_no_more_than_it_needs)
{
    struct da_arena *arena = start_with_holes(16);
    ck_assert_int_eq(da_arena_allocate(arena, DEVICE / 8, DA_GROW).outcome, DA_PAST_DEVICE);
    ck_assert_uint_eq(pretend.waits, 0);
    ck_assert_int_eq(try_hard(arena, DEVICE / 8).outcome, DA_SERVED);
    ck_assert_uint_eq(fixture->device.used, DEVICE);
    end();
}
END_TEST

static uint64_t taken;

/* Another process takes all that is free, but for the page that is being mapped. */
static void take_the_rest(void)
{
    taken = DEVICE - fixture->device.used - PAGE;
    fixture->device.used += taken;
}

START_TEST(idle_chunks_make_up_for_room_that_is_lost_while_mapping)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    uint64_t first = must_allocate(arena, 3 * PAGE);
    must_allocate(arena, PAGE);
    must_free(arena, first);
    pretend.intruder = take_the_rest;
    ck_assert_int_eq(da_arena_allocate(arena, 4 * PAGE, DA_GROW).outcome, DA_SERVED);
    fixture->device.used -= taken;
    end();
}
END_TEST

START_TEST(what_was_mapped_in_vain_goes_back_at_once_or_when_the_device_is_idle)
{
    prepare("tlsf");
    fixture->config.keep = DA_KEEP_ALL;
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, PAGE);
    pretend.intruder = take_the_rest;
    pretend.busy_from = _i ? 2 : 0;
    ck_assert_int_eq(da_arena_allocate(arena, 4 * PAGE, DA_GROW).outcome, DA_DEVICE_FULL);
    fixture->device.used -= taken;
    if (_i) {
        ck_assert_uint_eq(fixture->device.used, 2 * PAGE);
        da_arena_after_free(arena, true);
    }
    ck_assert_uint_eq(fixture->device.used, PAGE);
    end();
}
END_TEST

static void end_the_context(void)
{
    da_arena_drop(&fixture->arena);
}

START_TEST(a_context_that_ends_during_a_reserve_or_a_map_strands_nothing)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    if (_i)
        must_allocate(arena, PAGE);
    pretend.intruder = end_the_context;
    ck_assert_uint_eq(must_allocate(arena, PAGE), BASE);
    ck_assert_uint_eq(fixture->device.used, PAGE);
    end();
}
END_TEST

START_TEST(a_pager_that_says_full_is_given_up_only_if_it_never_worked)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    if (_i)
        must_allocate(arena, PAGE);
    pretend.map_error = DA_BACKING_FULL;
    ck_assert(device_holds(&fixture->device, must_allocate(arena, 40 * DA_MIB), 40 * DA_MIB));
    pretend.map_error = 0;
    ck_assert_int_eq(device_holds(&fixture->device, must_allocate(arena, 40 * DA_MIB), 1), !_i);
    end();
}
END_TEST

START_TEST(a_chunk_that_cannot_be_unmapped_stays_idle)
{
    struct da_arena *arena = start_full(PAGE);
    pretend.unmap_error = 801;
    ck_assert_uint_eq(da_arena_trim(arena), 0);
    ck_assert_uint_eq(da_arena_space(arena).idle_bytes, PAGE);
    pretend.unmap_error = 0;
    end();
}
END_TEST

START_TEST(the_range_is_twice_the_device_and_a_large_device_has_the_same_chunks)
{
    uint64_t chunks[2];
    for (int i = 0; i < 2; i++) {
        prepare("tlsf");
        fixture->config.capacity = UINT64_C(1) << (37 + i);
        pretend.reserve_error = DA_BACKING_FULL;
        must_allocate(fixture_start(fixture), 1000);
        ck_assert_uint_ge(pretend.span, 2 * fixture->config.capacity);
        chunks[i] = pretend.alignment;
        end();
    }
    ck_assert_uint_eq(chunks[0], chunks[1]);
}
END_TEST

START_TEST(a_reservation_is_tried_once_and_paging_goes_on_without_it)
{
    prepare("tlsf");
    fixture->config.reservation = 100 * DA_MIB;
    struct da_arena *arena = fixture_start(fixture);
    fixture->device.used = 200 * DA_MIB;
    ck_assert_uint_eq(must_allocate(arena, PAGE), BASE);
    fixture->device.used -= 200 * DA_MIB;
    pretend.map_error = 801;
    must_allocate(arena, 20 * DA_MIB);
    ck_assert_uint_lt(fixture->device.used, fixture->config.reservation);
    end();
}
END_TEST

START_TEST(a_request_beyond_the_capacity_takes_no_addresses)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    ck_assert_int_eq(da_arena_allocate(arena, DEVICE + 1, DA_GROW).outcome, DA_PAST_DEVICE);
    ck_assert(!pretend.reserved);
    end();
}
END_TEST

static void *allocate_a_little(void *unused)
{
    (void)unused;
    must_allocate(&fixture->arena, 1000);
    return NULL;
}

static pthread_t neighbour;

/* Returns once the other thread has a block in the chunk that this one is mapping. */
static void bring_a_neighbour(void)
{
    ck_assert_int_eq(pthread_create(&neighbour, NULL, allocate_a_little, NULL), 0);
    for (uint32_t users = 0; users < 2; sched_yield()) {
        da_lock(&fixture->arena.lock);
        users = fixture->arena.paging.chunks[1].users;
        da_unlock(&fixture->arena.lock);
    }
}

START_TEST(two_threads_that_need_one_chunk_map_it_once)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    /* The check that the lock is open in a call cannot tell which thread has it. */
    fixture->device.arena = NULL;
    must_allocate(arena, PAGE);
    pretend.intruder = bring_a_neighbour;
    must_allocate(arena, 1000);
    pthread_join(neighbour, NULL);
    ck_assert_uint_eq(pretend.maps, 2);
    end();
}
END_TEST

static int count_visit(void *visits, uint64_t start, uint64_t size)
{
    ck_assert(is_mapped(start, size));
    ++*(int *)visits;
    return 0;
}

START_TEST(access_is_granted_once_for_a_run_of_chunks)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    uint64_t blocks[3];
    for (size_t i = 0; i < DA_COUNT(blocks); i++)
        blocks[i] = must_allocate(arena, 10 * PAGE);
    ck_assert_uint_eq(pretend.maps, 30);
    ck_assert_uint_eq(pretend.opens, 3);
    must_free(arena, blocks[1]);
    da_arena_trim(arena);
    int visits = 0;
    da_arena_each_mapping(arena, count_visit, &visits);
    ck_assert_int_eq(visits, 2);

    /* This block lies over two mapped runs, and the two that follow them. */
    must_free(arena, blocks[0]);
    must_free(arena, blocks[2]);
    ck_assert(is_mapped(must_allocate(arena, 40 * PAGE), 40 * PAGE));
    ck_assert_uint_eq(pretend.opens, 5);
    end();
}
END_TEST

START_TEST(a_run_that_cannot_be_opened_is_unmapped_and_a_region_serves)
{
    prepare("tlsf");
    struct da_arena *arena = fixture_start(fixture);
    pretend.open_error = 801;
    ck_assert(device_holds(&fixture->device, must_allocate(arena, 10 * PAGE), 10 * PAGE));
    for (size_t i = 0; i < PAGES; i++)
        ck_assert(!pretend.mapped[i]);
    end();
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("paging");
    tcase_add_test(tests, access_is_granted_once_for_a_run_of_chunks);
    tcase_add_test(tests, a_run_that_cannot_be_opened_is_unmapped_and_a_region_serves);
    tcase_add_loop_test(tests, live_blocks_are_always_mapped, 0, heap_count());
    tcase_add_test(tests, holes_are_given_up_for_a_block_that_fits_none);
    tcase_add_test(tests, a_failed_allocation_does_not_keep_the_device_full);
    tcase_add_test(tests, a_reservation_is_mapped_in_one_piece_and_kept);
    tcase_add_test(tests, without_addresses_the_arena_takes_regions);
    tcase_add_loop_test(tests, a_pager_that_stops_working_gives_way_to_regions_and_keeps_its_blocks,
                        0, 2);
    tcase_add_test(tests, an_error_that_regions_meet_too_does_not_end_paging);
    tcase_add_test(tests, a_free_gives_back_the_chunks_around_live_blocks);
    tcase_add_test(tests, margins_are_mapped_too);
    tcase_add_test(tests, a_wait_does_not_cover_a_block_that_is_freed_during_it);
    tcase_add_test(tests, a_trim_with_nothing_to_unmap_does_not_wait);
    tcase_add_test(tests, a_hopeless_request_maps_and_unmaps_nothing);
    tcase_add_test(tests, only_making_room_waits_and_it_unmaps_no_more_than_it_needs);
    tcase_add_test(tests, idle_chunks_make_up_for_room_that_is_lost_while_mapping);
    tcase_add_loop_test(tests, what_was_mapped_in_vain_goes_back_at_once_or_when_the_device_is_idle,
                        0, 2);
    tcase_add_loop_test(tests, a_context_that_ends_during_a_reserve_or_a_map_strands_nothing, 0, 2);
    tcase_add_loop_test(tests, a_pager_that_says_full_is_given_up_only_if_it_never_worked, 0, 2);
    tcase_add_test(tests, a_chunk_that_cannot_be_unmapped_stays_idle);
    tcase_add_test(tests, the_range_is_twice_the_device_and_a_large_device_has_the_same_chunks);
    tcase_add_test(tests, a_reservation_is_tried_once_and_paging_goes_on_without_it);
    tcase_add_test(tests, a_request_beyond_the_capacity_takes_no_addresses);
    tcase_add_test(tests, two_threads_that_need_one_chunk_map_it_once);
    Suite *suite = suite_create("arena paging");
    suite_add_tcase(suite, tests);
    return suite;
}
