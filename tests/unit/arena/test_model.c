/* Random operations against a plain list of blocks, with every invariant checked after each. */
#include "fixture.h"

#define SLOTS 48
#define STEPS 1500
#define THREADS 4

enum state {
    EMPTY,
    LIVE,
    RETIRED
};

struct slot {
    enum state state;
    uint64_t address;
    uint64_t size;
    uint64_t id;
};

struct model {
    struct fixture *fixture;
    struct da_arena *arena;
    struct random random;
    struct slot slots[SLOTS];
    struct da_counters expected;
    uint64_t highest_id;
};

static uint64_t observed_bytes;

static void observe(struct da_arena *arena, enum da_action action, uint64_t address, uint64_t size)
{
    (void)arena, (void)address;
    observed_bytes += action == DA_ALLOCATE ? size : -size;
}

/* The model decides when retired blocks come back. */
static struct da_allocation allocate_without_reclaiming(struct da_arena *arena, uint64_t size)
{
    struct da_allocation result = da_arena_allocate(arena, size, DA_GROW);
    return da_lacks_room(result.outcome) ? da_arena_allocate(arena, size, DA_LAST_RESORT) : result;
}

static void allocate(struct model *model, struct slot *slot)
{
    uint64_t size = random_size(&model->random, 27);
    long refused = model->fixture->host.refused;
    struct da_allocation result = {.outcome = DA_SERVED};
    if (!da_arena_allocate_fast(model->arena, size, &result.address))
        result = allocate_without_reclaiming(model->arena, size);
    if (result.outcome != DA_SERVED) {
        ck_assert(result.outcome == DA_OVER_LIMIT ||
                  (result.outcome == DA_HOST_FULL && model->fixture->host.refused > refused));
        return;
    }
    uint64_t margin = model->fixture->config.margin;
    uint64_t address = result.address;
    ck_assert_uint_eq(address % DA_MIN_ALIGNMENT, 0);
    ck_assert(device_holds(&model->fixture->device, address - margin, size + 2 * margin));
    bool overlaps = false;
    for (const struct slot *other = model->slots; other < model->slots + SLOTS; other++)
        overlaps |= other->state != EMPTY && address < other->address + other->size + 2 * margin &&
                    other->address < address + size + 2 * margin;
    ck_assert(!overlaps);
    *slot = (struct slot){LIVE, address, size, 0};
    model->expected.allocations++;
    model->expected.live_bytes += size;
    model->expected.peak_live_bytes =
        da_max(model->expected.peak_live_bytes, model->expected.live_bytes);
}

static void end_life(struct model *model, struct slot *slot)
{
    struct da_arena *arena = model->arena;
    bool retire = random_below(&model->random, 3) == 0;
    bool fast = random_below(&model->random, 2) &&
                (retire ? da_arena_retire_fast(arena, slot->address, &(struct da_batch){0})
                        : da_arena_free_fast(arena, slot->address));
    if (!fast)
        ck_assert_int_eq((retire ? da_arena_retire : da_arena_free)(arena, slot->address),
                         DA_FOUND);
    ck_assert_int_eq(da_arena_free(arena, slot->address), DA_NOT_LIVE);
    slot->state = retire ? RETIRED : EMPTY;
    model->expected.frees++;
    model->expected.live_bytes -= slot->size;
}

static void settle_retired(struct model *model)
{
    struct da_batch batch = da_arena_take_retired(model->arena);
    bool reclaim = random_below(&model->random, 2);
    (reclaim ? da_arena_reclaim : da_arena_put_back)(model->arena, batch);
    for (struct slot *slot = model->slots; slot < model->slots + SLOTS; slot++) {
        if (slot->state != RETIRED)
            continue;
        batch.bytes -= slot->size;
        slot->state = reclaim ? EMPTY : RETIRED;
    }
    ck_assert_uint_eq(batch.bytes, 0);
}

static void describe(struct model *model, struct slot *slot)
{
    struct da_description found;
    uint64_t inside = slot->address + random_below(&model->random, slot->size);
    enum da_address_status status = da_arena_describe(model->arena, inside, &found);
    if (status == DA_UNKNOWN) {
        ck_assert_int_eq(model->fixture->host.calls_left, 0);
        return;
    }
    ck_assert_int_eq(status, slot->state == LIVE ? DA_FOUND : DA_NOT_LIVE);
    if (status != DA_FOUND)
        return;
    ck_assert(found.address == slot->address && found.size == slot->size);
    ck_assert(slot->id ? found.id == slot->id : found.id > model->highest_id);
    slot->id = found.id;
    model->highest_id = da_max(model->highest_id, found.id);
    if (inside != slot->address)
        ck_assert_int_eq(da_arena_free(model->arena, inside), DA_NOT_LIVE);
}

static void step(struct model *model, bool may_describe)
{
    struct slot *slot = &model->slots[random_below(&model->random, SLOTS)];
    uint64_t dice = random_below(&model->random, 100);
    model->fixture->host.calls_left =
        random_below(&model->random, 4) ? -1 : (long)random_below(&model->random, 3);
    if (dice < 3)
        da_arena_trim(model->arena);
    else if (slot->state == EMPTY)
        allocate(model, slot);
    else if (dice < 20 && may_describe)
        describe(model, slot);
    else if (slot->state == LIVE)
        end_life(model, slot);
    else
        settle_retired(model);

    fixture_check(model->fixture);
    struct da_counters counters = da_arena_counters(model->arena);
    ck_assert(counters.allocations == model->expected.allocations &&
              counters.frees == model->expected.frees &&
              counters.live_bytes == model->expected.live_bytes &&
              counters.peak_live_bytes == model->expected.peak_live_bytes);
    ck_assert(!model->fixture->config.observe || observed_bytes == counters.live_bytes);
}

START_TEST(random_operations_agree_with_the_model)
{
    const char *strategy = strategy_at(_i / 2);
    struct model model = {.fixture = fixture_new(strategy, 64 * DA_GIB),
                          .random = random_start(strategy)};

    model.fixture->balance.limit = 400 * DA_MIB;
    if (_i % 2) {
        model.fixture->config.margin = 1024;
        model.fixture->config.observe = observe;
        observed_bytes = 0;
    }
    model.arena = fixture_start(model.fixture);
    for (int i = 0; i < STEPS; i++)
        step(&model, i > STEPS / 2);
    ck_assert_uint_gt(model.expected.frees, STEPS / 10);
    fixture_end(model.fixture);
}
END_TEST

START_TEST(a_dropped_arena_keeps_its_counters_and_starts_again)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t lost = must_allocate(arena, 1000);
    ck_assert_int_eq(da_arena_retire(arena, must_allocate(arena, 2000)), DA_FOUND);
    struct da_batch stale = da_arena_take_retired(arena);
    da_arena_drop(arena);
    fixture->device.count = fixture->device.used = 0;

    ck_assert_int_eq(da_arena_free(arena, lost), DA_FOREIGN);
    must_allocate(arena, 3000);
    da_arena_reclaim(arena, stale);
    struct da_counters counters = da_arena_counters(arena);
    ck_assert(counters.allocations == 3 && counters.frees == 1 && counters.live_blocks == 1);
    ck_assert(counters.dropped_blocks == 1 && counters.dropped_bytes == 1000);
    fixture_end(fixture);
}
END_TEST

static struct da_backing working_backing;

static int reserve_and_drop(struct da_backing *backing, uint64_t size, uint64_t *base)
{
    struct fixture *fixture = (struct fixture *)backing;
    *backing = working_backing;
    int error = backing->reserve(backing, size, base);
    da_arena_drop(&fixture->arena);
    fixture->device.count = fixture->device.used = 0;
    return error;
}

static int release_and_drop(struct da_backing *backing, uint64_t base, uint64_t size)
{
    (void)size;
    return reserve_and_drop(backing, 1, &base);
}

START_TEST(a_drop_during_a_call_to_the_backing_leaves_no_dead_memory)
{
    struct fixture *fixture = fixture_new(strategy_at(_i / 2), 16 * DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    must_free(arena, must_allocate(arena, 300 * DA_MIB));
    working_backing = fixture->device.backing;
    if (_i % 2)
        fixture->device.backing.reserve = reserve_and_drop;
    else
        fixture->device.backing.release = release_and_drop;
    ck_assert(device_holds(&fixture->device, must_allocate(arena, 400 * DA_MIB), 400 * DA_MIB));
    ck_assert_uint_eq(fixture->device.count, 1);
    fixture_end(fixture);
}
END_TEST

START_TEST(a_batch_that_is_put_back_joins_the_blocks_retired_meanwhile)
{
    struct fixture *fixture = fixture_new("tlsf", DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t later[] = {must_allocate(arena, 200), must_allocate(arena, 30)};
    da_arena_retire(arena, must_allocate(arena, 1000));
    struct da_batch batch = da_arena_take_retired(arena);
    da_arena_retire(arena, later[0]);
    da_arena_retire(arena, later[1]);
    da_arena_put_back(arena, batch);

    batch = da_arena_take_retired(arena);
    ck_assert(batch.blocks == 3 && batch.bytes == 1230);
    da_arena_reclaim(arena, batch);
    da_arena_trim(arena);
    ck_assert_uint_eq(fixture->device.used, 0);
    fixture_end(fixture);
}
END_TEST

START_TEST(batches_come_back_in_any_order)
{
    struct fixture *fixture = fixture_new(strategy_at(_i), DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    struct da_batch batches[2];
    da_arena_retire(arena, must_allocate(arena, 1));
    da_arena_retire_alone(arena, must_allocate(arena, 20), &batches[0]);
    da_arena_retire_alone(arena, must_allocate(arena, 300), &batches[1]);
    ck_assert_uint_eq(da_arena_pending_bytes(arena), 321);
    da_arena_reclaim(arena, batches[1]);
    da_arena_put_back(arena, batches[0]);
    ck_assert_uint_eq(da_arena_pending_bytes(arena), 21);
    ck_assert_uint_eq(da_arena_peek_retired(arena).blocks, 2);
    fixture_end(fixture);
}
END_TEST

/* The gaps between queries are shorter and longer than the index's ring. */
START_TEST(queries_leave_the_fast_path_open_and_marks_end_with_their_block)
{
    struct fixture *fixture = fixture_new("tlsf", DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    uint64_t address = must_allocate(arena, 5000);
    must_free(arena, must_allocate(arena, 1));
    uint64_t last_id = 0;
    for (int gap = 1; gap < 5000; gap *= 3) {
        struct da_description found;
        ck_assert_int_eq(da_arena_describe(arena, address + 4999, &found), DA_FOUND);
        ck_assert(found.address == address && !found.marks && found.id > last_id);
        ck_assert(found.region_base == fixture->device.start && found.region_size == 2 * DA_MIB);
        last_id = found.id;

        da_arena_mark(arena, address + 1, 0, 7);
        da_arena_mark(arena, address, 2, 128);
        ck_assert(da_arena_describe(arena, address, &found) == DA_FOUND && found.marks == 133);
        for (int i = 0; i < gap; i++)
            ck_assert(da_arena_free_fast(arena, address) &&
                      da_arena_allocate_fast(arena, 5000, &address));
    }
    ck_assert(da_arena_may_hold(arena, address) && !da_arena_may_hold(arena, address + DA_GIB));
    fixture_end(fixture);
}
END_TEST

START_TEST(the_checker_notices_wrong_counters)
{
    struct fixture *fixture = fixture_new("tlsf", DA_GIB);
    struct da_arena *arena = fixture_start(fixture);
    must_allocate(arena, 1000);
    uint64_t *const counters[] = {&arena->counters.live_bytes, &arena->counters.held_bytes,
                                  &arena->counters.frees};
    ++*counters[_i];
    ck_assert_ptr_nonnull(check_arena(arena));
    --*counters[_i];
    fixture_end(fixture);
}
END_TEST

struct worker {
    pthread_t thread;
    struct da_arena *arena;
    struct random random;
    int failures;
};

static void *work(void *argument)
{
    struct worker *worker = argument;
    uint64_t blocks[16] = {0};
    for (int i = 0; i < 20000; i++) {
        uint64_t *block = &blocks[random_below(&worker->random, DA_COUNT(blocks))];
        if (*block && !da_arena_free_fast(worker->arena, *block))
            worker->failures += da_arena_free(worker->arena, *block) != DA_FOUND;
        struct da_allocation result = try_hard(worker->arena, random_size(&worker->random, 27));
        worker->failures += result.outcome != DA_SERVED;
        *block = result.address;
        if (i % 500 == 0)
            da_arena_trim(worker->arena);
    }
    return NULL;
}

START_TEST(threads_share_an_arena)
{
    struct random random = random_start("threads");
    struct fixture *fixture = fixture_new(_i ? "tlsf" : "best-fit", 64 * DA_GIB);
    fixture->device.arena = NULL;
    struct da_arena *arena = fixture_start(fixture);
    struct worker workers[THREADS];
    for (int i = 0; i < THREADS; i++) {
        workers[i] = (struct worker){.arena = arena, .random = {random_next(&random)}};
        ck_assert_int_eq(pthread_create(&workers[i].thread, NULL, work, &workers[i]), 0);
    }
    for (int i = 0; i < THREADS; i++) {
        pthread_join(workers[i].thread, NULL);
        ck_assert_int_eq(workers[i].failures, 0);
    }
    ck_assert_uint_eq(da_arena_counters(arena).live_blocks, THREADS * UINT64_C(16));
    fixture_end(fixture);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("model");
    tcase_set_timeout(tests, 60);
    tcase_add_loop_test(tests, random_operations_agree_with_the_model, 0, 2 * heap_count());
    tcase_add_loop_test(tests, a_dropped_arena_keeps_its_counters_and_starts_again, 0,
                        heap_count());
    tcase_add_loop_test(tests, a_drop_during_a_call_to_the_backing_leaves_no_dead_memory, 0,
                        2 * heap_count());
    tcase_add_test(tests, a_batch_that_is_put_back_joins_the_blocks_retired_meanwhile);
    tcase_add_loop_test(tests, batches_come_back_in_any_order, 0, heap_count());
    tcase_add_test(tests, queries_leave_the_fast_path_open_and_marks_end_with_their_block);
    tcase_add_loop_test(tests, the_checker_notices_wrong_counters, 0, 3);
    tcase_add_loop_test(tests, threads_share_an_arena, 0, 2);
    Suite *suite = suite_create("arena model");
    suite_add_tcase(suite, tests);
    return suite;
}
