/* Frees that meet something else: another call, an export, a trim, or many earlier frees. */
#include <semaphore.h>
#include <time.h>

#include "fixture.h"

START_TEST(a_waiting_free_looks_its_block_up_again_after_any_change)
{
    struct fixture *fixture = fixture_new("tlsf", 64 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t block = must_allocate(arena, 1000);
    uint64_t other = must_allocate(arena, 40 * DA_MIB);
    struct da_waiting_free begun = da_arena_begin_free(arena, block);
    ck_assert_ptr_nonnull(begun.link);
    if (_i == 1)
        must_allocate(arena, 1000);
    else if (_i == 2)
        must_free(arena, other);
    else if (_i == 3)
        ck_assert(da_arena_export(arena, other));
    ck_assert(da_arena_end_free(arena, begun, 0) == (_i == 0));
    fixture_end(fixture);
}
END_TEST

START_TEST(a_region_with_a_second_block_in_its_last_page_is_not_sealed)
{
    struct fixture *fixture = fixture_new("tlsf", DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t block = must_allocate(arena, DA_GIB - DA_MIB);
    if (_i)
        must_allocate(arena, 1000);
    ck_assert(da_arena_export(arena, block) == !_i);
    fixture_end(fixture);
}
END_TEST

START_TEST(retired_blocks_do_not_pile_up_without_an_allocation)
{
    static uint64_t blocks[2000];
    struct fixture *fixture = fixture_new("tlsf", DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    for (size_t i = 0; i < DA_COUNT(blocks); i++)
        blocks[i] = must_allocate(arena, 1000);
    for (size_t i = 0; i < DA_COUNT(blocks); i++) {
        da_arena_retire(arena, blocks[i]);
        da_arena_after_free(arena, false);
    }
    ck_assert_uint_lt(da_arena_peek_retired(arena).blocks, DA_COUNT(blocks) / 2);
    fixture_end(fixture);
}
END_TEST

static struct {
    struct fixture *fixture;
    int (*release)(struct da_backing *backing, uint64_t base, uint64_t size);
    pthread_t thread;
    sem_t has_answer;
    struct da_allocation answer;
} race;

static void *take_the_device(void *unused)
{
    race.answer = try_hard(&race.fixture->arena, DA_GIB);
    sem_post(&race.has_answer);
    return unused;
}

/* Any timing passes. The pause only gives an allocation that does not wait its chance to fail. */
static int release_slowly(struct da_backing *backing, uint64_t base, uint64_t size)
{
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    until.tv_sec++;
    pthread_create(&race.thread, NULL, take_the_device, NULL);
    sem_timedwait(&race.has_answer, &until);
    return race.release(backing, base, size);
}

START_TEST(an_allocation_waits_for_memory_that_another_thread_is_giving_back)
{
    race.fixture = fixture_new("tlsf", DA_GIB);
    race.fixture->device.arena = NULL;
    race.release = race.fixture->device.backing.release;
    race.fixture->device.backing.release = release_slowly;
    sem_init(&race.has_answer, 0, 0);
    struct da_arena *arena = fixture_start(race.fixture);
    must_free(arena, must_allocate(arena, DA_GIB));
    da_arena_trim(arena);
    pthread_join(race.thread, NULL);
    ck_assert_int_eq(race.answer.outcome, DA_SERVED);
    fixture_end(race.fixture);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("freeing");
    tcase_add_loop_test(tests, a_waiting_free_looks_its_block_up_again_after_any_change, 0, 4);
    tcase_add_loop_test(tests, a_region_with_a_second_block_in_its_last_page_is_not_sealed, 0, 2);
    tcase_add_test(tests, retired_blocks_do_not_pile_up_without_an_allocation);
    tcase_add_test(tests, an_allocation_waits_for_memory_that_another_thread_is_giving_back);
    Suite *suite = suite_create("arena freeing");
    suite_add_tcase(suite, tests);
    return suite;
}
