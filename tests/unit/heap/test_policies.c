/* What tells the strategies apart: which hole each picks, and which blocks merge. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "model.h"

static struct model *model;

static void start(const char *strategy, uint64_t granularity, uint64_t size)
{
    model = model_start(strategy, granularity, false);
    model_add_region(model, 0, size);
}

static void tear_down(void)
{
    model_finish(model);
}

static int draw_block(void *user, const struct devalloc_block *block)
{
    char *text = user;
    sprintf(text + strlen(text), block->live ? " [%" PRIu64 "]" : " %" PRIu64, block->size);
    return 0;
}

/* The size of each block in turn, in brackets if it is live. */
static const char *layout(void)
{
    static char text[4096];
    text[0] = '\0';
    devalloc_heap_walk(model->heap, draw_block, text);
    return text + 1;
}

#define TAKE(size, address) ck_assert_uint_eq(model_take(model, size), address)
#define GIVE(address) ck_assert_int_eq(model_free(model, address), DEVALLOC_OK)
#define LAYOUT(text) ck_assert_str_eq(layout(), text)

static bool refuses(uint64_t size)
{
    uint64_t address;
    return model_allocate(model, size, 0, &address) == DEVALLOC_NO_SPACE;
}

/* Holes in KiB, and the one that each strategy picks for 257 KiB after an allocation in the third.
 */
static const uint64_t holes[] = {256, 400, 2000, 350, 257, 258, 600};
static const struct {
    const char *strategy;
    size_t hole;
} picks[] = {
    {"first-fit", 1},      {"next-fit", 3}, {"bitmask", 3},
    {"best-fit", 4},       {"tlsf", 5}, /* the last freed in the class from 256 to 260 */
    {"hybrid", 5},                      /* the same lists */
    {"segregated-fit", 6},              /* from 512 up, where everything fits */
};

START_TEST(each_fit_picks_its_own_hole)
{
    const uint64_t wall = 4 * DA_KIB;
    uint64_t starts[DA_COUNT(holes) + 1] = {0};
    for (size_t i = 0; i < DA_COUNT(holes); i++)
        starts[i + 1] = starts[i] + holes[i] * DA_KIB + wall;
    start(picks[_i].strategy, 512, starts[DA_COUNT(holes)]);
    for (size_t i = 0; i < DA_COUNT(holes); i++) {
        TAKE(holes[i] * DA_KIB, starts[i]);
        model_take(model, wall);
    }
    for (size_t i = 0; i < DA_COUNT(holes); i++)
        GIVE(starts[i]);
    TAKE(1900 * DA_KIB, starts[2]);
    TAKE(257 * DA_KIB, starts[picks[_i].hole]);
}

START_TEST(next_fit_goes_on_and_wraps_round)
{
    start(_i ? "bitmask" : "next-fit", 1, 100);
    TAKE(30, 0);
    TAKE(30, 30);
    GIVE(0);
    TAKE(10, 60);
    GIVE(60);
    TAKE(25, 60);
    TAKE(20, 0);
    TAKE(5, 20);
    TAKE(10, 85);
}

/* The lowest hole that fits, or the lowest of the smallest, from the model's record alone. */
static uint64_t expected_address(bool best, uint64_t size)
{
    struct span chosen = {UINT64_MAX, UINT64_MAX};
    uint64_t from = 0;
    for (size_t i = 0; i <= model->live.count; i++) {
        struct span wall =
            i < model->live.count ? model->live.at[i] : (struct span){model->regions.at[0].size, 0};
        uint64_t room = wall.address - from;
        if (room >= size && (best ? room < chosen.size : from < chosen.address))
            chosen = (struct span){from, room};
        from = wall.address + wall.size;
    }
    return chosen.address;
}

/* With holes in several chunks, whose notes of their largest hole come into play. */
START_TEST(first_fit_and_best_fit_are_exact)
{
    struct random random = random_start("exact fits");
    start(_i ? "best-fit" : "first-fit", 1, DA_GIB);
    model->hurried = true;
    for (int step = 0; step < 20000; step++) {
        uint64_t size = random_size(&random, 16);
        uint64_t expected = expected_address(_i, size);
        REQUIRE(model_take(model, size) == expected);
        if (model->live.count == 4000)
            while (model->live.count > 2500)
                model_free(model, model->live.at[random_below(&random, model->live.count)].address);
    }
    model_verify(model);
}

START_TEST(a_freed_tail_merges_with_the_hole_behind_it)
{
    const char *const strategies[] = {"first-fit", "next-fit", "best-fit", "bitmask", "tlsf"};
    start(strategies[_i], 1, 200);
    TAKE(100, 0);
    TAKE(50, 100);
    model_shrink(model, 0, 80);
    LAYOUT("[80] 20 [50] 50");
    model_shrink(model, 0, 3);
    model_shrink(model, 100, 28);
    LAYOUT("[3] 97 [28] 72");
    GIVE(100);
    LAYOUT("[3] 197");
}

START_TEST(a_bitmask_keeps_touching_blocks_apart_with_two_bits_a_granule)
{
    start("bitmask", 8, 8 * DA_MIB);
    ck_assert_uint_ge(model->host.bytes, DA_MIB / 4);
    ck_assert_uint_le(model->host.bytes, DA_MIB / 4 + 8 * DA_KIB);
    size_t before = model->host.bytes;
    for (uint64_t granules = 1, address = 0; granules < 200; address += 8 * granules++)
        TAKE(8 * granules, address);
    ck_assert_uint_eq(model->host.bytes, before);
}

START_TEST(hybrid_pools_small_objects_by_size)
{
    start("hybrid", 512, DA_MIB);
    TAKE(512, 0);
    TAKE(3584, 32 * DA_KIB);
    TAKE(4096, 64 * DA_KIB);
    for (uint64_t i = 1; i < 64; i++)
        TAKE(512, 512 * i);
    TAKE(512, 68 * DA_KIB);
    GIVE(1024);
    GIVE(1536);
    TAKE(1024, 100 * DA_KIB);
    TAKE(512, 1024);
    ck_assert_int_eq(model_shrink(model, 32 * DA_KIB, 512), DEVALLOC_UNSUPPORTED);
    ck_assert_int_eq(model_shrink(model, 64 * DA_KIB, 512), DEVALLOC_OK);
}

START_TEST(hybrid_gives_an_empty_pool_back)
{
    start("hybrid", 512, 40 * DA_KIB);
    TAKE(512, 0);
    TAKE(512, 512);
    /* No second pool fits, so this comes from the lists. */
    TAKE(1024, 32 * DA_KIB);
    GIVE(0);
    ck_assert(refuses(8 * DA_KIB));
    GIVE(512);
    LAYOUT("32768 [1024] 7168");
}

START_TEST(simple_segregated_never_splits_or_merges)
{
    start("simple-segregated", 1, 100);
    TAKE(3, 0);
    TAKE(17, 4);
    TAKE(32, 36);
    TAKE(30, 68);
    GIVE(4);
    GIVE(36);
    LAYOUT("[4] 32 32 [32]");
    ck_assert(refuses(16) && refuses(64));
    TAKE(20, 36);
    ck_assert_int_eq(model_shrink(model, 36, 1), DEVALLOC_UNSUPPORTED);
    GIVE(36);
    GIVE(0);
    GIVE(68);
    LAYOUT("4 32 32 32");
    TAKE(64, 0);
    LAYOUT("[64] 36");
}

START_TEST(binary_buddies_merge_in_pairs_only)
{
    start("buddy", 1, 44);
    LAYOUT("32 8 4");
    TAKE(3, 40);
    TAKE(5, 32);
    for (uint64_t i = 0; i < 4; i++)
        TAKE(8, 8 * i);
    GIVE(8);
    GIVE(16);
    LAYOUT("[8] 8 8 [8] [8] [4]");
    ck_assert(refuses(9));
    GIVE(0);
    GIVE(32);
    LAYOUT("16 8 [8] 8 [4]");
    GIVE(24);
    LAYOUT("32 8 [4]");
    TAKE(32, 0);
    model_shrink(model, 0, 3);
    LAYOUT("[4] 4 8 16 8 [4]");
}

START_TEST(buddies_of_an_aligned_region_need_no_padding)
{
    uint64_t address;
    start("buddy", 1, 64);
    TAKE(1, 0);
    model_allocate(model, 2, 16, &address);
    LAYOUT("[1] 1 2 4 8 [2] 2 4 8 32");
}

START_TEST(fibonacci_buddies_split_unevenly)
{
    start("fibonacci-buddy", 1, 21);
    TAKE(7, 13);
    LAYOUT("13 [8]");
    TAKE(4, 8);
    TAKE(8, 0);
    GIVE(8);
    GIVE(13);
    /* These two would add up to 13 as well, but are not a pair. */
    LAYOUT("[8] 5 8");
    ck_assert(refuses(9));
    GIVE(0);
    LAYOUT("21");
    model_add_region(model, 21, 100);
    LAYOUT("21 89 8 3");
}

START_TEST(double_buddies_are_two_heaps)
{
    start("double-buddy", 1, 128);
    TAKE(13, 0);
    LAYOUT("[16] 16 32 64");
    TAKE(5, 64);
    LAYOUT("[16] 16 32 [6] 6 12 40");
    TAKE(6, 70);
    TAKE(9, 76);
    GIVE(70);
    GIVE(76);
    LAYOUT("[16] 16 32 [6] 6 12 40");
    GIVE(64);
    LAYOUT("[16] 16 32 64");
    TAKE(64, 64);
    /* With nothing unclaimed, the other heap serves. */
    TAKE(12, 16);
    LAYOUT("[16] [16] 32 [64]");
}

static const struct {
    const char *strategy;
    uint64_t granules[3]; /* for requests of 5, 13 and 100 */
} roundings[] = {
    {"tlsf", {5, 13, 100}},
    {"segregated-fit", {5, 13, 100}},
    {"best-fit", {5, 13, 100}},
    {"bitmask", {5, 13, 100}},
    {"hybrid", {5, 13, 100}},
    {"simple-segregated", {8, 16, 128}},
    {"buddy", {8, 16, 128}},
    {"double-buddy", {6, 16, 128}},
    {"fibonacci-buddy", {5, 13, 144}},
};

START_TEST(a_region_need_be_no_larger_than_the_rounded_request)
{
    const uint64_t requests[] = {5, 13, 100};
    start(roundings[_i].strategy, 512, DA_MIB);
    for (size_t i = 0; i < DA_COUNT(requests); i++) {
        uint64_t region = 0;
        uint64_t block = 0;
        devalloc_heap_region_size(model->heap, 512 * requests[i], 0, &region);
        devalloc_heap_block_size(model->heap, model_take(model, 512 * requests[i]), &block);
        ck_assert_uint_eq(region, 512 * roundings[_i].granules[i]);
        ck_assert_uint_eq(block, region);
    }
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("heap policies");
    TCase *cases = tcase_create("policies");
    tcase_add_checked_fixture(cases, NULL, tear_down);
    tcase_add_loop_test(cases, each_fit_picks_its_own_hole, 0, DA_COUNT(picks));
    tcase_add_loop_test(cases, next_fit_goes_on_and_wraps_round, 0, 2);
    tcase_add_loop_test(cases, first_fit_and_best_fit_are_exact, 0, 2);
    tcase_add_loop_test(cases, a_freed_tail_merges_with_the_hole_behind_it, 0, 5);
    tcase_add_test(cases, a_bitmask_keeps_touching_blocks_apart_with_two_bits_a_granule);
    tcase_add_test(cases, hybrid_pools_small_objects_by_size);
    tcase_add_test(cases, hybrid_gives_an_empty_pool_back);
    tcase_add_test(cases, simple_segregated_never_splits_or_merges);
    tcase_add_test(cases, binary_buddies_merge_in_pairs_only);
    tcase_add_test(cases, buddies_of_an_aligned_region_need_no_padding);
    tcase_add_test(cases, fibonacci_buddies_split_unevenly);
    tcase_add_test(cases, double_buddies_are_two_heaps);
    tcase_add_loop_test(cases, a_region_need_be_no_larger_than_the_rounded_request, 0,
                        DA_COUNT(roundings));
    suite_add_tcase(suite, cases);
    return suite;
}
