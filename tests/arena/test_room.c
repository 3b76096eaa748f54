/*
 * Random programs on a small device, on the driver alone and on an arena. The driver is modelled
 * kindly: it needs only the sum of the live blocks, each rounded to 512 bytes. Each of the arena's
 * regions is charged in whole pages.
 */
#include "fixture.h"

/* The room that docs/arena.md publishes: this times the driver's peak, and that much more. */
#define ROOM_PERCENT 175
#define USUAL_ROOM_PERCENT 120
#define ROOM_BYTES (64 * DA_MIB)

#define PROGRAMS 200
#define PHASES 6
#define STEPS 400
#define SLOTS 256
#define DRIVER_PEAK DA_GIB

struct run {
    struct random random;
    struct fixture *fixture;
    struct piece blocks[SLOTS];
    uint64_t live; /* as the driver counts it */
    uint64_t failures;
};

/* What a program does for a while. */
struct phase {
    uint64_t least;
    unsigned octaves; /* of sizes, above the least */
    uint64_t growth;  /* of the least, at each step */
    size_t first_slot;
    size_t slots;
};

static void end_block(struct run *run, struct piece *block)
{
    if (block->size)
        free_and_give_back(&run->fixture->arena, block->base);
    run->live -= da_round_up(block->size, DA_MIN_ALIGNMENT);
    block->size = 0;
}

/* The program asks only for what the driver would give it. */
static struct piece begin_block(struct run *run, uint64_t size)
{
    if (run->live + da_round_up(size, DA_MIN_ALIGNMENT) > DRIVER_PEAK)
        return (struct piece){0};
    struct da_allocation got = try_hard(&run->fixture->arena, size);
    run->failures += got.outcome != DA_SERVED;
    if (got.outcome != DA_SERVED)
        return (struct piece){0};
    run->live += da_round_up(size, DA_MIN_ALIGNMENT);
    return (struct piece){got.address, size};
}

static struct phase draw_phase(struct random *random)
{
    struct phase phase = {
        .least = DA_KIB << random_below(random, 20),
        .octaves = random_below(random, 8),
        .slots = 1 + random_below(random, SLOTS >> random_below(random, 6)),
    };
    phase.least += random_below(random, phase.least);
    phase.growth = random_below(random, 3) ? 0 : phase.least / 32;
    phase.first_slot = random_below(random, SLOTS - phase.slots + 1);
    return phase;
}

static void play_phase(struct run *run, struct phase phase)
{
    struct random *random = &run->random;
    for (int step = 0; step < STEPS; step++, phase.least += phase.growth) {
        struct piece *block = &run->blocks[phase.first_slot + random_below(random, phase.slots)];
        uint64_t size = phase.least << random_below(random, phase.octaves + 1);
        size += phase.octaves ? random_below(random, size) : 0;
        run->fixture->device.busy = random_below(random, 2);
        run->fixture->device.milliseconds += random_below(random, 10);
        /* A new block is often copied from the one that it replaces. */
        if (random_below(random, 2))
            end_block(run, block);
        struct piece fresh = begin_block(run, size);
        end_block(run, block);
        *block = fresh;
    }
    /* A few results outlive the phase. */
    for (size_t i = 0; i < SLOTS; i++)
        if (random_below(random, 16))
            end_block(run, &run->blocks[i]);
}

/* How many programs run out of memory. */
static int failures_with_room(unsigned percent)
{
    struct random random = random_start("room");
    int failures = 0;
    for (int program = 0; program < PROGRAMS; program++) {
        struct run run = {
            .random = {random_next(&random)},
            .fixture = fixture_new("tlsf", ROOM_BYTES + DRIVER_PEAK / 100 * percent),
        };
        run.fixture->device.page = 2 * DA_MIB;
        fixture_start(run.fixture);
        for (int phase = 0; phase < PHASES; phase++)
            play_phase(&run, draw_phase(&run.random));
        failures += run.failures > 0;
        fixture_end(run.fixture);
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
