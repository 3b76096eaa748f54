/* The inline `wait` free, in a race that is too short for a whole program to hit. */
#include "pool/free.h"
#include "unit/arena/fixture.h"

#define CONTEXT ((CUcontext)1)

struct da_driver da_driver;
static int synchronisations;

static CUresult get_current(CUcontext *context)
{
    *context = CONTEXT;
    return CUDA_SUCCESS;
}

static CUresult synchronise(void)
{
    synchronisations++;
    return CUDA_SUCCESS;
}

CUresult da_free_after_wait(struct da_pool *pool, CUdeviceptr pointer, CUresult waited,
                            uint64_t ticks)
{
    (void)pointer, (void)ticks;
    da_arena_cancel_free(&pool->arena);
    return waited;
}

CUresult da_follow_free(struct da_pool *pool)
{
    (void)pool;
    return CUDA_SUCCESS;
}

/* A capture closes the path after the hook has chosen it. A synchronisation would invalidate it. */
START_TEST(a_free_that_a_capture_overtakes_does_not_synchronise)
{
    static struct da_pool pool = {.fast_handle = CONTEXT};
    da_driver.cuCtxGetCurrent = get_current;
    da_driver.cuCtxSynchronize = synchronise;
    da_arena_init(&pool.arena, &fixture_new("tlsf", DA_GIB)->config);
    uint64_t block = must_allocate(&pool.arena, 1000);

    pool.fast_free = DA_FREE_SLOWLY;
    ck_assert(da_free_wait(&pool, block) == DA_DECLINED);
    ck_assert_int_eq(synchronisations, 0);

    pool.fast_free = DA_FREE_WAIT;
    ck_assert(da_free_wait(&pool, block) == CUDA_SUCCESS);
    ck_assert_int_eq(synchronisations, 1);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("fast free");
    tcase_add_test(tests, a_free_that_a_capture_overtakes_does_not_synchronise);
    Suite *suite = suite_create("pool");
    suite_add_tcase(suite, tests);
    return suite;
}
