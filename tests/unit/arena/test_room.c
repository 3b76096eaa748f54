/* What fits the driver fits the arena, on a device that is often busy and charges whole pages. */
#include "fixture.h"
#include "random_program.h"

/* The room that docs/arena.md publishes: this much of the driver's peak, and that more. */
#define ROOM_PERCENT 175
#define USUAL_ROOM_PERCENT 120
#define ROOM_BYTES (64 * DA_MIB)
#define PROGRAMS 200

struct host {
    struct allocator allocator;
    struct fixture *fixture;
    struct random random;
};

static uint64_t allocate(struct allocator *allocator, uint64_t size)
{
    struct host *host = (struct host *)allocator;
    host->fixture->device.busy = random_below(&host->random, 2);
    host->fixture->device.milliseconds += random_below(&host->random, 10);
    return try_hard(&host->fixture->arena, size).address;
}

static void release(struct allocator *allocator, uint64_t address)
{
    free_and_give_back(&((struct host *)allocator)->fixture->arena, address);
}

/* How many programs run out of memory. */
static int failures_with_room(unsigned percent)
{
    struct host host = {{allocate, release}, .random = random_start("room")};
    int failures = 0;
    for (int program = 0; program < PROGRAMS; program++) {
        host.fixture = fixture_new("tlsf", ROOM_BYTES + PROGRAM_PEAK / 100 * percent);
        host.fixture->device.page = 2 * DA_MIB;
        fixture_start(host.fixture);
        failures += play_random_program(random_next(&host.random), &host.allocator) > 0;
        fixture_end(host.fixture);
    }
    return failures;
}

START_TEST(what_fits_the_driver_fits_the_arena_with_the_published_room)
{
    ck_assert_int_eq(failures_with_room(ROOM_PERCENT), 0);
    ck_assert_int_le(failures_with_room(USUAL_ROOM_PERCENT), PROGRAMS / 10);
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
            must_allocate(arena, 15 * DA_GIB - small);
            fixture_end(fixture);
        }
    }
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("room");
    tcase_set_timeout(tests, 120);
    tcase_add_test(tests, what_fits_the_driver_fits_the_arena_with_the_published_room);
    tcase_add_loop_test(tests, no_block_pins_the_region_of_one_that_took_much_of_the_device, 0,
                        heap_count());
    Suite *suite = suite_create("arena room");
    suite_add_tcase(suite, tests);
    return suite;
}
