/* What every strategy must do. Each test runs once for each row of the strategy table. */
#include <sys/mman.h>

#include "model.h"

#define SPACE_BITS 16 /* a random run has this many bits of granules to put regions in */

static struct model *start(int strategy, uint64_t granularity, bool starved)
{
    return model_start(devalloc_heap_strategy_name(strategy), granularity, starved);
}

static struct random seed(int strategy)
{
    return random_start(devalloc_heap_strategy_name(strategy));
}

static struct span any_of(const struct spans *spans, struct random *random)
{
    return spans->count ? spans->at[random_below(random, spans->count)] : (struct span){0, 1};
}

static uint64_t any_alignment(const struct model *model, struct random *random)
{
    return random_below(random, 4) ? 0
                                   : da_max(model->granularity / 2, 1) << random_below(random, 9);
}

/* Half of the new regions touch an old one, and many overlap one. */
static void add_any_region(struct model *model, struct random *random, struct span space)
{
    uint64_t granule = model->granularity;
    uint64_t base = space.address + random_below(random, space.size / granule) * granule;
    if (!model->regions.count) {
        base = space.address;
    } else if (random_below(random, 2)) {
        struct span other = any_of(&model->regions, random);
        base = other.address + other.size;
    }
    uint64_t size = (1 + random_below(random, 1U << (SPACE_BITS - 2))) * granule;
    size = da_min(size, space.address + space.size - base);
    if (size)
        model_add_region(model, base, size);
}

static void take_step(struct model *model, struct random *random, struct span space, bool filling)
{
    uint64_t granule = model->granularity;
    uint64_t choice = random_below(random, 100);
    struct span block = any_of(&model->live, random);
    uint64_t address;
    if (choice < 3 || !model->regions.count) {
        add_any_region(model, random, space);
    } else if (choice < 6) {
        model_remove_region(model, any_of(&model->regions, random).address);
    } else if (choice < 12) {
        model_shrink(model, block.address, random_below(random, block.size + 2));
    } else if (choice < 16) {
        model_free(model, block.address + random_below(random, block.size / granule + 2) * granule);
    } else if (choice < 17) {
        model_free(model, block.address + 1);
    } else if (choice < (filling ? 75 : 35)) {
        uint64_t size = random_size(random, SPACE_BITS - 3) * granule;
        model_allocate(model, size - random_below(random, granule), any_alignment(model, random),
                       &address);
    } else {
        model_free(model, block.address);
    }
}

static void run_at(int strategy, struct random *random, uint64_t granularity, uint64_t base)
{
    struct span space = {base, granularity << SPACE_BITS};
    for (int starved = 0; starved < 2; starved++) {
        struct model *model = start(strategy, granularity, starved);
        for (int step = 0; step < 1000; step++)
            take_step(model, random, space, step % 700 < 400);
        /* One run leaves its blocks for the heap's destruction to clear up. */
        if (starved)
            model_drain(model, random);
        model_finish(model);
    }
}

START_TEST(random_runs_never_touch_the_managed_memory)
{
    struct random random = seed(_i);
    size_t size = 512 << SPACE_BITS;
    void *forbidden = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ck_assert_ptr_ne(forbidden, MAP_FAILED);
    run_at(_i, &random, 512, (uintptr_t)forbidden);
    munmap(forbidden, size);
}

START_TEST(random_runs_at_both_ends_of_the_address_space)
{
    struct random random = seed(_i);
    const uint64_t granularities[] = {1, 2, 64, 4096, UINT64_C(1) << 47};
    for (size_t i = 0; i < DA_COUNT(granularities); i++) {
        uint64_t granule = granularities[i];
        run_at(_i, &random, granule, 0);
        run_at(_i, &random, granule, -granule - (granule << SPACE_BITS));
    }
}

/* Enough blocks that every pool, table and list grows several times. */
START_TEST(host_memory_runs_out_at_every_point_and_frees_need_none)
{
    struct random random = seed(_i);
    struct model *model = start(_i, 512, true);
    model->hurried = true;
    for (uint64_t i = 0; i < 200; i++)
        model_add_region(model, i * DA_MIB, DA_MIB);
    for (int round = 0; round < 2; round++) {
        while (model->live.count < 4000) {
            uint64_t address;
            uint64_t size = 512 * random_size(&random, 5);
            REQUIRE(model_allocate(model, size, any_alignment(model, &random), &address) ==
                    DEVALLOC_OK);
            if (!random_below(&random, 4))
                model_shrink(model, address, 512);
        }
        /* Every other block, so that nothing merges and each free makes a new hole. */
        for (size_t i = 0; i < model->live.count; i++)
            model_free(model, model->live.at[i].address);
        model_verify(model);
    }
    model_drain(model, &random);
    ck_assert_int_gt(model->host.refused, 3);
    model_finish(model);
}

START_TEST(address_zero_is_handed_out)
{
    struct model *model = start(_i, 512, false);
    model_add_region(model, 0, 512);
    ck_assert_int_eq(model_free(model, 0), DEVALLOC_NOT_FOUND);
    ck_assert_uint_eq(model_take(model, 1), 0);
    ck_assert_int_eq(model_remove_region(model, 0), DEVALLOC_BUSY);
    ck_assert_int_eq(model_free(model, 0), DEVALLOC_OK);
    ck_assert_int_eq(model_remove_region(model, 0), DEVALLOC_OK);
    model_finish(model);
}

START_TEST(touching_regions_never_merge)
{
    struct model *model = start(_i, 512, false);
    const uint64_t size = 8192;
    uint64_t address;
    for (uint64_t i = 0; i < 4; i++)
        model_add_region(model, (i ^ 1) * size, size);
    for (int round = 0; round < 2; round++) {
        ck_assert_int_eq(model_allocate(model, size + 1, 0, &address), DEVALLOC_NO_SPACE);
        while (model_allocate(model, 512, 0, &address) == DEVALLOC_OK)
            continue;
        ck_assert_uint_ge(model->live.count, 4 * 15);
        while (model->live.count)
            model_free(model, model->live.at[round ? model->live.count - 1 : 0].address);
    }
    model_finish(model);
}

START_TEST(a_region_of_the_size_asked_for_serves_wherever_it_is)
{
    struct random random = seed(_i);
    for (unsigned shift = 0; shift <= 45; shift += 9) {
        uint64_t granule = UINT64_C(1) << shift;
        struct model *model = start(_i, granule, false);
        for (int trial = 0; trial < 300; trial++) {
            uint64_t size = random_size(&random, 13) * granule - random_below(&random, granule);
            uint64_t alignment = any_alignment(model, &random);
            uint64_t needed = 0;
            uint64_t address;
            REQUIRE(devalloc_heap_region_size(model->heap, size, alignment, &needed) ==
                    DEVALLOC_OK);
            REQUIRE(needed >= size && needed < 2 * (size + da_max(alignment, granule)));
            needed += trial % 2 * random_size(&random, 14) * granule;
            uint64_t base = random_below(&random, 1000) * granule;
            model_add_region(model, trial % 3 ? base : -granule - needed - base, needed);
            REQUIRE(model_allocate(model, size, alignment, &address) == DEVALLOC_OK);
            model_drain(model, &random);
        }
        model_finish(model);
    }
}

/* As the arena does it: grow by just what is asked for, among many regions that are nearly right.
 */
START_TEST(growing_on_demand_always_succeeds)
{
    struct random random = seed(_i);
    struct model *model = start(_i, 512, false);
    model->hurried = true;
    uint64_t top = 512;
    while (model->regions.count < 1000) {
        uint64_t size = 512 * (model->regions.count + random_size(&random, 8));
        uint64_t alignment = any_alignment(model, &random);
        uint64_t needed = 0;
        uint64_t address;
        if (model_allocate(model, size, alignment, &address) != DEVALLOC_OK) {
            devalloc_heap_region_size(model->heap, size, alignment, &needed);
            model_add_region(model, top, needed);
            top += needed;
            REQUIRE(model_allocate(model, size, alignment, &address) == DEVALLOC_OK);
        }
        if (random_below(&random, 2))
            model_free(model, any_of(&model->live, &random).address);
    }
    model_drain(model, &random);
    model_finish(model);
}

START_TEST(a_region_that_was_cut_up_serves_as_a_new_one_does)
{
    struct random random = seed(_i);
    struct model *model = start(_i, 512, false);
    uint64_t needed = 0;
    uint64_t address;
    devalloc_heap_region_size(model->heap, 300 * DA_KIB, 0, &needed);
    model_add_region(model, 1536, needed);
    for (int i = 0; i < 100; i++)
        model_allocate(model, random_size(&random, 15), any_alignment(model, &random), &address);
    while (model->live.count)
        model_free(model, any_of(&model->live, &random).address);
    ck_assert_int_eq(model_allocate(model, 300 * DA_KIB, 0, &address), DEVALLOC_OK);
    model_finish(model);
}

START_TEST(sizes_use_all_64_bits)
{
    const uint64_t half = UINT64_C(1) << 63;
    const uint64_t granularities[] = {1, 512, UINT64_C(1) << 50, half};
    for (size_t i = 0; i < DA_COUNT(granularities); i++) {
        uint64_t granule = granularities[i];
        struct model *model = start(_i, granule, false);
        uint64_t address;
        /* A bit for each of so many granules is beyond any host, and the model allows for that. */
        if (model_add_region(model, 0, -granule) == DEVALLOC_OK) {
            model_free(model, model_take(model, half));
            model_free(model, model_take(model, 1));
            ck_assert_int_eq(model_allocate(model, 1, half, &address), DEVALLOC_OK);
            model_allocate(model, 1, half, &address);
            model_allocate(model, half, half, &address);
            while (model->live.count)
                model_free(model, model->live.at[0].address);
            if (model_allocate(model, -granule, 0, &address) == DEVALLOC_OK)
                model_shrink(model, address, half - 1);
        }
        model_finish(model);
    }
}

/* Each of these takes dozens of splits in a buddy system, so host memory runs out part way. */
START_TEST(tiny_blocks_come_from_a_vast_region)
{
    struct model *model = start(_i, 1, true);
    if (model_add_region(model, 0, UINT64_C(1) << 62) != DEVALLOC_OK)
        model_add_region(model, 0, DA_MIB);
    for (uint64_t size = 1; size < 8; size++)
        model_take(model, size);
    for (uint64_t size = 1; size < 8; size++)
        model_shrink(model, model_take(model, model->regions.at[0].size / 64), size);
    model_finish(model);
}

START_TEST(a_region_may_be_as_large_as_a_device)
{
    struct random random = seed(_i);
    struct model *model = start(_i, 512, false);
    model->hurried = true;
    ck_assert_int_eq(model_add_region(model, 0x7f0000000200, 96 * DA_GIB - 512), DEVALLOC_OK);
    model_take(model, 30 * DA_GIB + 1);
    for (int i = 0; i < 50; i++)
        model_take(model, random_size(&random, 28));
    model_shrink(model, model_take(model, 5 * DA_GIB), 4 * DA_GIB);
    model_verify(model);
    model_drain(model, &random);
    model_finish(model);
}

START_TEST(a_shrunk_block_gives_up_its_tail)
{
    struct model *model = start(_i, 512, false);
    uint64_t needed = 0;
    devalloc_heap_region_size(model->heap, DA_MIB, 0, &needed);
    model_add_region(model, 0, needed);
    uint64_t address = model_take(model, DA_MIB);
    ck_assert_int_eq(model_shrink(model, address, needed + 1), DEVALLOC_INVALID_ARGUMENT);
    if (model_shrink(model, address, 5000) == DEVALLOC_OK) {
        ck_assert_uint_lt(model->live.at[0].size, 10000);
        ck_assert_int_eq(model_shrink(model, address, model->live.at[0].size), DEVALLOC_OK);
        ck_assert_uint_gt(model_take(model, DA_MIB / 4), address);
    }
    model_finish(model);
}

static int count_down(void *user, const struct devalloc_block *block)
{
    (void)block;
    return --*(int *)user == 0;
}

START_TEST(a_visitor_ends_the_walk)
{
    struct model *model = start(_i, 512, false);
    uint64_t address;
    model_add_region(model, 0, 64 * DA_KIB);
    model_add_region(model, DA_MIB, 64 * DA_KIB);
    for (uint64_t i = 1; i < 12; i++)
        model_allocate(model, 512 * i, i % 3 ? 0 : 4096, &address);
    struct devalloc_heap_stats stats;
    devalloc_heap_get_stats(model->heap, &stats);
    for (int stop = 1; stop <= (int)(stats.live_blocks + stats.free_blocks); stop++) {
        int left = stop;
        ck_assert_int_eq(devalloc_heap_walk(model->heap, count_down, &left), DEVALLOC_OK);
        ck_assert_int_eq(left, 0);
    }
    model_finish(model);
}

Suite *test_suite(void)
{
    const TTest *const tests[] = {
        random_runs_never_touch_the_managed_memory,
        random_runs_at_both_ends_of_the_address_space,
        host_memory_runs_out_at_every_point_and_frees_need_none,
        address_zero_is_handed_out,
        touching_regions_never_merge,
        a_region_of_the_size_asked_for_serves_wherever_it_is,
        growing_on_demand_always_succeeds,
        a_region_that_was_cut_up_serves_as_a_new_one_does,
        sizes_use_all_64_bits,
        tiny_blocks_come_from_a_vast_region,
        a_region_may_be_as_large_as_a_device,
        a_shrunk_block_gives_up_its_tail,
        a_visitor_ends_the_walk,
    };
    Suite *suite = suite_create("heap conformance");
    for (int strategy = 0; strategy < strategy_count(); strategy++) {
        TCase *cases = tcase_create(devalloc_heap_strategy_name(strategy));
        for (size_t i = 0; i < DA_COUNT(tests); i++)
            tcase_add_loop_test(cases, tests[i], strategy, strategy + 1);
        suite_add_tcase(suite, cases);
    }
    return suite;
}
