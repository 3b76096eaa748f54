/* A caller's mistake gets the status that names it, and changes nothing, in every strategy. */
#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "model.h"

#define BASE DA_MIB
#define SIZE DA_MIB
#define UNTOUCHED 77

static struct model *model;
static struct devalloc_heap *heap;
static uint64_t before;
static uint64_t output;

/* Small and large blocks, with holes between them. */
static void populate(int strategy)
{
    model = model_start(devalloc_heap_strategy_name(strategy), 512, false);
    heap = model->heap;
    model_add_region(model, BASE, SIZE);
    for (int i = 0; i < 8; i++)
        model_take(model, i % 2 ? 1024 : 8192);
    model_free(model, model->live.at[1].address);
    model_free(model, model->live.at[4].address);
    before = model_fingerprint(model);
    output = UNTOUCHED;
}

static void require_unchanged(void)
{
    ck_assert_uint_eq(output, UNTOUCHED);
    ck_assert_uint_eq(model_fingerprint(model), before);
    model_verify(model);
    model_finish(model);
}

START_TEST(bad_regions)
{
    static const struct {
        uint64_t base;
        uint64_t size;
        enum devalloc_status status;
    } cases[] = {
        {0, 0, DEVALLOC_INVALID_ARGUMENT},
        {256, 512, DEVALLOC_BAD_ALIGNMENT},
        {0, 513, DEVALLOC_BAD_ALIGNMENT},
        {-512, 512, DEVALLOC_OVERFLOW},
        {4 * BASE, -512, DEVALLOC_OVERFLOW},
        {BASE, SIZE, DEVALLOC_OVERLAP},
        {BASE - 512, 1024, DEVALLOC_OVERLAP},
        {BASE + 512, 512, DEVALLOC_OVERLAP},
        {BASE + SIZE - 512, 1024, DEVALLOC_OVERLAP},
        {0, -512, DEVALLOC_OVERLAP},
    };
    populate(_i);
    for (size_t i = 0; i < DA_COUNT(cases); i++)
        ck_assert_int_eq(devalloc_heap_add_region(heap, cases[i].base, cases[i].size),
                         cases[i].status);
    ck_assert_int_eq(devalloc_heap_remove_region(heap, 0), DEVALLOC_NOT_FOUND);
    ck_assert_int_eq(devalloc_heap_remove_region(heap, BASE + 512), DEVALLOC_NOT_FOUND);
    ck_assert_int_eq(devalloc_heap_remove_region(heap, BASE), DEVALLOC_BUSY);
    require_unchanged();
}

START_TEST(bad_requests)
{
    static const struct {
        uint64_t size;
        uint64_t alignment;
        enum devalloc_status status;
    } cases[] = {
        {0, 0, DEVALLOC_INVALID_ARGUMENT},   {512, 3, DEVALLOC_BAD_ALIGNMENT},
        {512, 1536, DEVALLOC_BAD_ALIGNMENT}, {512, UINT64_MAX, DEVALLOC_BAD_ALIGNMENT},
        {UINT64_MAX, 0, DEVALLOC_OVERFLOW},  {-511, 0, DEVALLOC_OVERFLOW},
        {-512, 1024, DEVALLOC_OVERFLOW},
    };
    populate(_i);
    for (size_t i = 0; i < DA_COUNT(cases); i++) {
        uint64_t size = cases[i].size;
        uint64_t alignment = cases[i].alignment;
        ck_assert_int_eq(devalloc_heap_allocate(heap, size, alignment, &output), cases[i].status);
        ck_assert_int_eq(devalloc_heap_region_size(heap, size, alignment, &output),
                         cases[i].status);
    }
    require_unchanged();
}

/* A strategy's own rounding must not wrap either. */
START_TEST(huge_requests)
{
    populate(_i);
    for (unsigned bit = 21; bit < 64; bit++) {
        uint64_t power = UINT64_C(1) << bit;
        const uint64_t sizes[] = {power, power + 1, power / 2 * 3 + 1, -(power >> 12)};
        for (size_t i = 0; i < DA_COUNT(sizes); i++) {
            uint64_t needed = 0;
            enum devalloc_status status = devalloc_heap_region_size(heap, sizes[i], 0, &needed);
            REQUIRE(status == DEVALLOC_OK ? needed >= sizes[i] : status == DEVALLOC_OVERFLOW);
            REQUIRE(devalloc_heap_allocate(heap, sizes[i], 0, &output) == DEVALLOC_NO_SPACE);
        }
        REQUIRE(devalloc_heap_allocate(heap, 512, power, &output) == DEVALLOC_NO_SPACE);
    }
    require_unchanged();
}

static void require_not_live(uint64_t address)
{
    REQUIRE(devalloc_heap_free(heap, address) == DEVALLOC_NOT_FOUND);
    REQUIRE(devalloc_heap_shrink(heap, address, 512) == DEVALLOC_NOT_FOUND);
    REQUIRE(devalloc_heap_block_size(heap, address, &output) == DEVALLOC_NOT_FOUND);
}

/* Freed, interior, never handed out, off the granularity, and outside every region. */
START_TEST(bad_addresses)
{
    populate(_i);
    size_t next = 0;
    for (uint64_t address = 0; address < BASE + 2 * SIZE; address += 256) {
        if (next < model->live.count && address == model->live.at[next].address)
            next++;
        else
            require_not_live(address);
        require_not_live(address + 1);
        require_not_live(~address);
    }
    require_unchanged();
}

START_TEST(bad_shrinks)
{
    populate(_i);
    for (size_t i = 0; i < model->live.count; i++) {
        struct span block = model->live.at[i];
        const uint64_t sizes[] = {0, block.size + 1, UINT64_MAX};
        for (size_t j = 0; j < DA_COUNT(sizes); j++)
            ck_assert_int_eq(devalloc_heap_shrink(heap, block.address, sizes[j]),
                             DEVALLOC_INVALID_ARGUMENT);
    }
    require_unchanged();
}

START_TEST(null_pointers)
{
    struct devalloc_heap_stats stats;
    populate(_i);
    const enum devalloc_status answers[] = {
        devalloc_heap_create(NULL, 512, NULL, NULL),
        devalloc_heap_create(NULL, 512, &(struct devalloc_host_memory){0}, &heap),
        devalloc_heap_add_region(NULL, 0, 512),
        devalloc_heap_remove_region(NULL, 0),
        devalloc_heap_region_size(NULL, 512, 0, &output),
        devalloc_heap_region_size(heap, 512, 0, NULL),
        devalloc_heap_allocate(NULL, 512, 0, &output),
        devalloc_heap_allocate(heap, 512, 0, NULL),
        devalloc_heap_free(NULL, 0),
        devalloc_heap_shrink(NULL, 0, 512),
        devalloc_heap_block_size(NULL, 0, &output),
        devalloc_heap_block_size(heap, BASE, NULL),
        devalloc_heap_walk(heap, NULL, NULL),
        devalloc_heap_get_stats(NULL, &stats),
        devalloc_heap_get_stats(heap, NULL),
        devalloc_heap_check(NULL, NULL),
    };
    for (size_t i = 0; i < DA_COUNT(answers); i++)
        ck_assert_msg(answers[i] == DEVALLOC_INVALID_ARGUMENT, "call %zu", i);
    devalloc_heap_destroy(NULL);
    require_unchanged();
}

START_TEST(names_and_granularities)
{
    const char *name = devalloc_heap_strategy_name(_i);
    char typed[64];
    struct devalloc_heap *made = NULL;
    snprintf(typed, sizeof typed, "%sx", name);
    ck_assert_int_eq(devalloc_heap_create(typed, 1, NULL, &made), DEVALLOC_UNKNOWN_STRATEGY);
    typed[strlen(name) - 1] = '\0';
    ck_assert_int_eq(devalloc_heap_create(typed, 1, NULL, &made), DEVALLOC_UNKNOWN_STRATEGY);
    ck_assert_int_eq(devalloc_heap_create("", 1, NULL, &made), DEVALLOC_UNKNOWN_STRATEGY);
    ck_assert_int_eq(devalloc_heap_create(name, 0, NULL, &made), DEVALLOC_BAD_ALIGNMENT);
    ck_assert_int_eq(devalloc_heap_create(name, 768, NULL, &made), DEVALLOC_BAD_ALIGNMENT);
    ck_assert_ptr_null(made);

    for (size_t i = 0; i <= strlen(name); i++)
        typed[i] = name[i] == '-' ? '_' : toupper(name[i]);
    ck_assert_int_eq(devalloc_heap_create(typed, 1, NULL, &made), DEVALLOC_OK);
    devalloc_heap_destroy(made);
}

START_TEST(every_status_has_its_own_text)
{
    for (int a = DEVALLOC_OK; a <= DEVALLOC_CORRUPT; a++)
        for (int b = -1; b < a; b++)
            ck_assert_str_ne(devalloc_status_text(a), devalloc_status_text(b));
}

Suite *test_suite(void)
{
    const TTest *const tests[] = {bad_regions, bad_requests,  huge_requests,          bad_addresses,
                                  bad_shrinks, null_pointers, names_and_granularities};
    Suite *suite = suite_create("heap bad input");
    TCase *cases = tcase_create("bad input");
    for (size_t i = 0; i < DA_COUNT(tests); i++)
        tcase_add_loop_test(cases, tests[i], 0, strategy_count());
    tcase_add_test(cases, every_status_has_its_own_text);
    suite_add_tcase(suite, cases);
    return suite;
}
