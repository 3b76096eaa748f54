/*
 * usage: ucx WAY
 * Starts UCX, and requires its hooks to report each allocation and free that is made by that way.
 */
#include <devalloc/devalloc.h>
#include <ucm/api/ucm.h>
#include <ucp/api/ucp.h>

#include "process/preload/calls.h"
#include "process/preload/require.h"

enum {
    BLOCKS = 10,
    ROUNDS = 3,
    BLOCK_SIZE = 3000,
    EVENTS = UCM_EVENT_MEM_TYPE_ALLOC | UCM_EVENT_MEM_TYPE_FREE,
};

/* Since the last look: the number of events, and the last one. */
static struct seen {
    unsigned count;
    ucm_event_type_t type;
    CUdeviceptr address;
    size_t size;
} seen;

static void note(ucm_event_type_t type, ucm_event_t *event, void *user)
{
    (void)user;
    seen = (struct seen){seen.count + 1, type, (CUdeviceptr)event->mem_type.address,
                         event->mem_type.size};
}

static void require_one_event(ucm_event_type_t type, CUdeviceptr address, size_t size)
{
    REQUIRE(seen.count == 1 && seen.type == type);
    REQUIRE(seen.address == address && seen.size == size);
    seen.count = 0;
}

/* This fails, instead of going on without, if UCX cannot have its registration cache. */
static ucp_context_h start_ucx(void)
{
    ucp_config_t *config;
    ucp_context_h context;
    ucp_params_t parameters = {.field_mask = UCP_PARAM_FIELD_FEATURES, .features = UCP_FEATURE_TAG};
    SUCCEED(ucp_config_read(NULL, NULL, &config));
    SUCCEED(ucp_config_modify(config, "RCACHE_ENABLE", "yes"));
    SUCCEED(ucp_config_modify(config, "TLS", "self"));
    SUCCEED(ucp_init(&parameters, config, &context));
    ucp_config_release(config);
    return context;
}

static void watch_a_round(const struct calls *calls)
{
    CUdeviceptr blocks[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++) {
        blocks[i] = allocate(calls, BLOCK_SIZE + i);
        require_one_event(UCM_EVENT_MEM_TYPE_ALLOC, blocks[i], BLOCK_SIZE + i);
    }
    for (size_t i = 0; i < BLOCKS; i++) {
        release(calls, blocks[i]);
        require_one_event(UCM_EVENT_MEM_TYPE_FREE, blocks[i], BLOCK_SIZE + i);
    }
}

static void watch_the_other_calls(void)
{
    void *block;
    size_t pitch;
    SUCCEED(cudaMallocManaged(&block, BLOCK_SIZE, cudaMemAttachGlobal));
    require_one_event(UCM_EVENT_MEM_TYPE_ALLOC, (CUdeviceptr)block, BLOCK_SIZE);
    SUCCEED(cudaFree(block));
    require_one_event(UCM_EVENT_MEM_TYPE_FREE, (CUdeviceptr)block, BLOCK_SIZE);

    SUCCEED(cudaMallocPitch(&block, &pitch, 1024, 3));
    require_one_event(UCM_EVENT_MEM_TYPE_ALLOC, (CUdeviceptr)block, 3 * pitch);
    SUCCEED(cudaFreeAsync(block, NULL));
    require_one_event(UCM_EVENT_MEM_TYPE_FREE, (CUdeviceptr)block, 3 * pitch);

    SUCCEED(cudaMallocHost(&block, BLOCK_SIZE));
    SUCCEED(cudaFreeHost(block));
    require_one_event(UCM_EVENT_MEM_TYPE_FREE, (CUdeviceptr)block, BLOCK_SIZE);
}

/* These exist only with devalloc. */
#pragma weak devalloc_torch_alloc
#pragma weak devalloc_torch_free

static void watch_the_frameworks_calls(void)
{
    if (!devalloc_torch_alloc)
        return;
    void *block = devalloc_torch_alloc(BLOCK_SIZE, 0, NULL);
    require_one_event(UCM_EVENT_MEM_TYPE_ALLOC, (CUdeviceptr)block, BLOCK_SIZE);
    devalloc_torch_free(block, BLOCK_SIZE, 0, NULL);
    require_one_event(UCM_EVENT_MEM_TYPE_FREE, (CUdeviceptr)block, BLOCK_SIZE);
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    SUCCEED(cudaSetDevice(0));
    SUCCEED(cudaFree(NULL));
    /* As in a program that starts MPI late, the functions are known and the arena is warm. */
    struct calls early = calls_by(argv[1]);
    CUdeviceptr old = allocate(&early, BLOCK_SIZE);

    ucp_context_h context = start_ucx();
    SUCCEED(ucm_set_event_handler(EVENTS, 0, note, NULL));
    struct calls late = calls_by(argv[1]);
    for (int round = 0; round < ROUNDS; round++)
        watch_a_round(round % 2 ? &late : &early);
    release(&early, old);
    require_one_event(UCM_EVENT_MEM_TYPE_FREE, old, BLOCK_SIZE);
    watch_the_other_calls();
    watch_the_frameworks_calls();

    ucm_unset_event_handler(EVENTS, note, NULL);
    ucp_cleanup(context);
    puts("done");
    return 0;
}
