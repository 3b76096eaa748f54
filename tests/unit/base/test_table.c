/* The address table: what it holds as it grows, and how long its chains are. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/table.h"
#include "unit/heap/model.h"

#define MOST_ENTRIES 150000

static struct failing_host counted;
static struct da_host host;
static struct da_table table;
static struct da_entry *entries;

static void set_up(void)
{
    counted = (struct failing_host){.calls_left = -1};
    struct devalloc_host_memory memory = failing_host_memory(&counted);
    host = da_host_start(&memory);
    entries = calloc(MOST_ENTRIES, sizeof *entries);
    REQUIRE(entries && da_table_init(&table, &host));
}

static void tear_down(void)
{
    da_table_destroy(&table);
    free(entries);
    ck_assert_uint_eq(counted.bytes, 0);
}

/* The host has no memory for part of the run, when chains must grow instead. */
START_TEST(entries_stay_found_while_it_grows)
{
    enum {
        KEYS = 5000
    };
    struct random random = random_start("table");
    bool present[KEYS] = {false};
    size_t count = 0;
    for (size_t i = 1; i < KEYS; i++)
        entries[i].address = random_next(&random);
    for (int step = 0; step < 50000; step++) {
        size_t key = random_below(&random, KEYS);
        struct da_entry *expected = present[key] ? &entries[key] : NULL;
        REQUIRE(da_table_find(&table, entries[key].address) == expected);
        REQUIRE(da_table_remove(&table, entries[key].address) == expected);
        if (!present[key])
            da_table_insert(&table, &entries[key]);
        count += present[key] ? -1 : 1;
        present[key] = !present[key];
        counted.calls_left = step / 5000 % 2 ? -1 : 0;
        if (step % 4 == 0)
            da_table_grow(&table);
    }
    DA_TABLE_EACH (entry, &table)
        REQUIRE(present[entry - entries] && count--);
    ck_assert_uint_eq(count, 0);
    ck_assert_uint_gt(table.buckets, 4096);
    ck_assert_int_gt(counted.refused, 0);
}

/* A random hash would take about 1.5 probes, and have a longest chain of about 10. */
static void require_short_chains(uint64_t count, uint64_t base, unsigned stride_bits)
{
    for (uint64_t i = 0; i < count; i++) {
        entries[i].address = base + (i << stride_bits);
        da_table_insert(&table, &entries[i]);
    }
    uint64_t probes = 0;
    uint64_t longest = 0;
    for (uint64_t bucket = 0; bucket < table.buckets; bucket++) {
        uint64_t length = 0;
        for (struct da_entry **chain = da_table_bucket(&table, bucket); *chain;
             *chain = (*chain)->next)
            probes += ++length;
        longest = da_max(longest, length);
    }
    if (longest > 16 || 4 * probes > 9 * count)
        ck_abort_msg("%" PRIu64 " entries 2^%u apart: %.2f probes, longest chain %" PRIu64, count,
                     stride_bits, (double)probes / count, longest);
}

START_TEST(no_power_of_two_stride_makes_long_chains)
{
    const uint64_t counts[] = {100, 512, 900, 2500, 6000, 16384, 45000, MOST_ENTRIES};
    for (size_t i = 0; i < DA_COUNT(counts); i++) {
        while (table.buckets < counts[i])
            da_table_grow(&table);
        for (unsigned bits = 0; counts[i] <= UINT64_MAX >> bits; bits++)
            require_short_chains(counts[i], _i ? 0x7f3a12e00000 : 0, bits);
    }
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("address table");
    TCase *cases = tcase_create("table");
    tcase_add_checked_fixture(cases, set_up, tear_down);
    tcase_add_test(cases, entries_stay_found_while_it_grows);
    tcase_add_loop_test(cases, no_power_of_two_stride_makes_long_chains, 0, 2);
    suite_add_tcase(suite, cases);
    return suite;
}
