/* The bound of docs/arena.md, judged from outside the arena after every operation. */
#include "fixture.h"
#include "random_program.h"

#define PAGE DA_DEVICE_PAGE
#define MOST_BLOCKS 512
#define FREE_MODES 3

struct host {
    struct allocator allocator;
    struct fixture *fixture;
    struct random random;
    bool is_often_busy;
    uint64_t peak;
    size_t count;
    struct piece blocks[MOST_BLOCKS]; /* by address */
};

/* Small blocks that start in one page count as that page. */
static uint64_t footprint(const struct host *host)
{
    uint64_t sum = 0;
    uint64_t last_page = 0;
    for (const struct piece *block = host->blocks; block < host->blocks + host->count; block++) {
        if (block->size > PAGE / 2) {
            sum += da_round_up(block->size, PAGE);
        } else if (block->base / PAGE != last_page) {
            last_page = block->base / PAGE;
            sum += PAGE;
        }
    }
    return sum;
}

static uint64_t regions_in_use(const struct host *host)
{
    const struct device *device = &host->fixture->device;
    const struct piece *block = host->blocks;
    const struct piece *end = block + host->count;
    uint64_t sum = 0;
    for (const struct piece *region = device->pieces; region < device->pieces + device->count;
         region++) {
        sum += block < end && block->base < region->base + region->size ? region->size : 0;
        while (block < end && block->base < region->base + region->size)
            block++;
    }
    return sum;
}

static void judge(struct host *host)
{
    uint64_t now = footprint(host);
    host->peak = da_max(host->peak, now);
    uint64_t bound = da_min(host->fixture->overhead.limit, host->peak + 64 * DA_MIB);
    const char *problem = da_bound_check(&host->fixture->arena);
    if (problem || regions_in_use(host) > now + bound)
        ck_abort_msg("%s: %s", host->fixture->config.strategy,
                     problem ? problem : "the regions in use pass the bound");
    host->fixture->device.busy = host->is_often_busy && random_below(&host->random, 2);
    host->fixture->device.milliseconds += random_below(&host->random, 10);
}

static uint64_t allocate(struct allocator *allocator, uint64_t size)
{
    struct host *host = (struct host *)allocator;
    struct da_arena *arena = &host->fixture->arena;
    uint64_t address;
    if (!da_arena_allocate_fast(arena, size, &address) &&
        !(address = try_hard(arena, size).address))
        return 0;
    size_t i = host->count++;
    for (; i && host->blocks[i - 1].base > address; i--)
        host->blocks[i] = host->blocks[i - 1];
    host->blocks[i] = (struct piece){address, size};
    judge(host);
    return address;
}

static void release(struct allocator *allocator, uint64_t address)
{
    struct host *host = (struct host *)allocator;
    struct da_arena *arena = &host->fixture->arena;
    (arena->config.free_mode == DA_FREE_DEFERRED ? da_arena_retire : da_arena_free)(arena, address);
    da_arena_after_plain_free(arena);
    host->count--;
    for (size_t i = 0; i < host->count; i++)
        host->blocks[i] = host->blocks[i + (host->blocks[i].base >= address)];
    judge(host);
}

static void play_programs(const char *strategy, enum da_free_mode mode, uint64_t device,
                          uint64_t overhead)
{
    struct random random = random_start(strategy);
    for (int program = 0; program < 6; program++) {
        struct host host = {{allocate, release}, .is_often_busy = program % 2};
        host.random.state = random_next(&random);
        host.fixture = fixture_new(strategy, device);
        host.fixture->overhead.limit = overhead;
        host.fixture->config.free_mode = mode;
        host.fixture->config.frees_give_back = mode != DA_FREE_IMMEDIATE;
        struct da_arena *arena = fixture_start(host.fixture);
        ck_assert_uint_eq(play_random_program(random_next(&random), &host.allocator), 0);
        ck_assert(!arena->bound.has_run_out);
        fixture_end(host.fixture);
    }
}

START_TEST(what_fits_in_15_16_of_the_device_on_the_driver_fits_the_arena)
{
    uint64_t overhead = PROGRAM_PEAK / 15;
    play_programs(strategy_at(_i / FREE_MODES), (enum da_free_mode)(_i % FREE_MODES),
                  PROGRAM_PEAK + overhead, overhead);
}
END_TEST

START_TEST(with_no_overhead_the_whole_device_can_be_used)
{
    play_programs(strategy_at(_i), DA_FREE_WAIT, PROGRAM_PEAK, 1);
}
END_TEST

START_TEST(on_a_roomy_device_the_programs_own_peak_is_the_bound)
{
    play_programs(strategy_at(_i), DA_FREE_WAIT, 64 * DA_GIB, 64 * DA_GIB);
}
END_TEST

START_TEST(scattered_tiles_leave_room_for_a_large_block)
{
    static uint64_t tiles[3072];
    struct fixture *fixture = fixture_new(strategy_at(_i), 16 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    for (size_t i = 0; i < DA_COUNT(tiles); i++)
        tiles[i] = must_allocate(arena, 4 * DA_MIB);
    for (size_t i = 0; i < DA_COUNT(tiles); i++)
        if (i % 4)
            free_and_give_back(arena, tiles[i]);
    must_allocate(arena, 12 * DA_GIB);
    ck_assert_uint_gt(arena->counters.overhead_calls, DA_COUNT(tiles) / 2);
    fixture_end(fixture);
}
END_TEST

/* The region is idle and kept when the smaller block comes. */
START_TEST(no_block_pins_the_region_of_one_that_took_much_of_the_device)
{
    for (uint64_t large = DA_GIB; large < 16 * DA_GIB; large += 2 * DA_GIB) {
        for (uint64_t small = 4 * DA_KIB; small < large / 2; small *= 5) {
            struct fixture *fixture = fixture_new(strategy_at(_i), 16 * DA_GIB);
            struct da_arena *arena = fixture_start(fixture);
            for (int round = 0; round < 3; round++)
                free_and_give_back(arena, must_allocate(arena, large));
            must_allocate(arena, small);
            must_allocate(arena, 15 * DA_GIB - da_round_up(small, PAGE));
            fixture_end(fixture);
        }
    }
}
END_TEST

START_TEST(a_full_device_gives_a_hole_that_the_bound_refuses)
{
    struct fixture *fixture = fixture_new("tlsf", DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    must_free(arena, must_allocate(arena, DA_GIB));
    uint64_t most = DA_GIB - 32 * DA_MIB;
    uint64_t first = must_allocate(arena, most);
    fixture->overhead.limit = arena->bound.share;
    ck_assert_uint_eq(must_allocate(arena, 4 * DA_MIB), first + most);
    ck_assert(arena->bound.has_run_out);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_block_leaves_a_far_larger_region_alone_though_the_bound_allows_it)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), 64 * DA_GIB);
    fixture->config.keep = DA_KEEP_ALL;
    struct da_arena *arena = fixture_start(fixture);
    must_free(arena, must_allocate(arena, DA_GIB));
    must_allocate(arena, 4 * DA_MIB);
    ck_assert_uint_ge(da_arena_trim(arena), DA_GIB);
    fixture_end(fixture);
}
END_TEST

START_TEST(scattered_pinned_blocks_and_idle_memory_share_one_bound)
{
    static uint64_t blocks[1024];
    struct fixture *fixture = fixture_new(strategy_at(_i), 64 * DA_GIB);
    fixture_use_kind(fixture, DA_KIND_PINNED);
    struct da_arena *arena = fixture_start(fixture);
    for (int round = 0; round < 3; round++) {
        for (size_t i = 0; i < DA_COUNT(blocks); i++)
            blocks[i] = must_allocate(arena, 4 * DA_MIB);
        for (size_t i = 0; i < DA_COUNT(blocks); i++) {
            if (i % 32)
                free_and_give_back(arena, blocks[i]);
            ck_assert_uint_le(fixture->device.used, arena->counters.live_bytes + 512 * DA_MIB);
        }
    }
    fixture_end(fixture);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("bound");
    tcase_set_timeout(tests, 120);
    int heaps = heap_count();
    tcase_add_loop_test(tests, what_fits_in_15_16_of_the_device_on_the_driver_fits_the_arena, 0,
                        FREE_MODES * heaps);
    tcase_add_loop_test(tests, with_no_overhead_the_whole_device_can_be_used, 0, heaps);
    tcase_add_loop_test(tests, on_a_roomy_device_the_programs_own_peak_is_the_bound, 0, heaps);
    tcase_add_loop_test(tests, scattered_tiles_leave_room_for_a_large_block, 0, heaps);
    tcase_add_loop_test(tests, no_block_pins_the_region_of_one_that_took_much_of_the_device, 0,
                        heaps);
    tcase_add_test(tests, a_full_device_gives_a_hole_that_the_bound_refuses);
    tcase_add_loop_test(tests, a_block_leaves_a_far_larger_region_alone_though_the_bound_allows_it,
                        0, heaps);
    tcase_add_loop_test(tests, scattered_pinned_blocks_and_idle_memory_share_one_bound, 0, heaps);
    Suite *suite = suite_create("arena bound");
    suite_add_tcase(suite, tests);
    return suite;
}
