/* Hybrid array lists, against an array of flags. Key k stands for the extent at 10k. */
#include "heap/hal.h"
#include "model.h"

#define KEYS 3000

static struct failing_host counted;
static struct da_host host;
static struct da_hal_chunks chunks;
static struct da_hal list;
static bool present[KEYS];

static void set_up(void)
{
    counted = (struct failing_host){.calls_left = -1};
    struct devalloc_host_memory memory = failing_host_memory(&counted);
    host = da_host_start(&memory);
    chunks = da_hal_chunks_start(&host);
    list = (struct da_hal){.chunks = &chunks};
    memset(present, 0, sizeof present);
}

static void tear_down(void)
{
    da_hal_chunks_clear(&chunks);
    ck_assert_uint_eq(counted.bytes, 0);
}

static bool insert(uint64_t key)
{
    struct da_extent extent = {10 * key, 1 + key % 10};
    return present[key] = da_hal_insert(&list, da_hal_search(&list, 10 * key), extent);
}

static void erase(uint64_t key)
{
    da_hal_remove(&list, da_hal_search(&list, 10 * key));
    present[key] = false;
}

static bool holds(struct da_hal_cursor cursor, uint64_t key)
{
    const struct da_extent *extent = da_hal_at(cursor);
    return extent && extent->address == 10 * key && extent->size == 1 + key % 10;
}

static void verify(void)
{
    REQUIRE(!da_hal_check(&list));
    struct da_hal_cursor up = {0};
    struct da_hal_cursor down = {0};
    for (uint64_t key = 0; key < KEYS; key++) {
        if (present[key])
            REQUIRE(holds(up = da_hal_next(&list, up), key));
        if (present[KEYS - 1 - key])
            REQUIRE(holds(down = da_hal_previous(&list, down), KEYS - 1 - key));
        REQUIRE(da_hal_at(da_hal_search(&list, 10 * key)) == da_hal_at(up));
        REQUIRE(da_hal_at(da_hal_search(&list, 10 * key + 9)) == da_hal_at(up));
    }
    REQUIRE(!da_hal_next(&list, up).chunk && !da_hal_previous(&list, down).chunk);
}

static size_t chunk_count(void)
{
    size_t count = 0;
    for (const struct da_hal_chunk *chunk = list.head; chunk; chunk = chunk->next)
        count++;
    return count;
}

START_TEST(random_changes_keep_searches_and_iterators_right)
{
    struct random random = random_start("hybrid array list");
    for (int step = 0; step < 60000; step++) {
        uint64_t key = random_below(&random, KEYS);
        bool wanted = random_below(&random, 50) < (step / 15000 % 2 ? 1 : 45);
        if (wanted && !present[key])
            REQUIRE(insert(key));
        else if (!wanted && present[key])
            erase(key);
        REQUIRE(!da_hal_check(&list));
        if (step % 500 == 0)
            verify();
    }
}

START_TEST(a_full_chunk_splits_in_half_wherever_the_extent_goes)
{
    for (uint64_t last = 0; last <= DA_CHUNK_EXTENTS; last++) {
        for (uint64_t key = 0; key <= DA_CHUNK_EXTENTS; key++)
            REQUIRE(key == last || insert(key));
        REQUIRE(chunk_count() == 1 && insert(last) && chunk_count() == 2);
        REQUIRE(da_min(list.head->count, list.tail->count) >= DA_CHUNK_EXTENTS / 2);
        verify();
        for (uint64_t key = 0; key <= DA_CHUNK_EXTENTS; key++)
            erase(key);
        REQUIRE(!list.head && !list.tail);
    }
    ck_assert_uint_eq(chunks.made, 2);
}

START_TEST(sparse_chunks_merge)
{
    for (uint64_t key = 0; key < KEYS; key++)
        insert(key);
    for (uint64_t key = 0; key < KEYS; key++)
        if (key % 50)
            erase(key);
    ck_assert_uint_eq(chunk_count(), 1);
    verify();
}

START_TEST(without_host_memory_packing_makes_room)
{
    uint64_t key = 0;
    while (key < KEYS / 4)
        insert(key++);
    counted.calls_left = 0;
    while (insert(key))
        key++;
    verify();
    da_hal_pack(&list);
    ck_assert_uint_eq(chunk_count(), (key + DA_CHUNK_EXTENTS - 1) / DA_CHUNK_EXTENTS);
    ck_assert(insert(key));
    verify();
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("hybrid array lists");
    TCase *cases = tcase_create("lists");
    tcase_add_checked_fixture(cases, set_up, tear_down);
    tcase_add_test(cases, random_changes_keep_searches_and_iterators_right);
    tcase_add_test(cases, a_full_chunk_splits_in_half_wherever_the_extent_goes);
    tcase_add_test(cases, sparse_chunks_merge);
    tcase_add_test(cases, without_host_memory_packing_makes_room);
    suite_add_tcase(suite, cases);
    return suite;
}
