/* usage: threads ALLOCATIONS
 * Eight threads, spread over the devices, share that many allocations and as many frees. Some
 * blocks are freed by another thread than their maker, and some are marked, queried and read back.
 */
#include <cuda.h>
#include <cuda_runtime_api.h>
#include <pthread.h>
#include <stdatomic.h>

#include "process/preload/require.h"
#include "support/suite.h"

enum {
    THREADS = 8,
    LIVE = 32,
    ONE_IN = 16
};

struct block {
    void *start;
    uint64_t mark; /* 0 when unmarked */
};

struct worker {
    pthread_t thread;
    struct random random;
    int device;
    uint64_t allocations;
};

static _Atomic(void *) passed_on;

static struct block allocate(struct random *random)
{
    struct block block = {0};
    size_t size = sizeof block.mark + random_size(random, 20);
    if (random_below(random, 2))
        SUCCEED(cudaMalloc(&block.start, size));
    else
        SUCCEED(cuMemAlloc((CUdeviceptr *)&block.start, size));
    if (random_below(random, ONE_IN) == 0) {
        block.mark = random_next(random) | 1;
        SUCCEED(cudaMemcpy(block.start, &block.mark, sizeof block.mark, cudaMemcpyHostToDevice));
    }
    return block;
}

static void check(struct block block)
{
    uint64_t mark;
    CUdeviceptr base;
    SUCCEED(cudaMemcpy(&mark, block.start, sizeof mark, cudaMemcpyDeviceToHost));
    SUCCEED(cuMemGetAddressRange(&base, NULL, (CUdeviceptr)block.start + 1));
    REQUIRE(mark == block.mark && base == (CUdeviceptr)block.start);
}

static void release(struct random *random, struct block block)
{
    if (block.mark)
        check(block);
    if (block.start && random_below(random, ONE_IN) == 0)
        block.start = atomic_exchange(&passed_on, block.start);
    if (block.start)
        SUCCEED(cudaFree(block.start));
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct block blocks[LIVE] = {0};
    SUCCEED(cudaSetDevice(worker->device));
    for (uint64_t i = 0; i < worker->allocations; i++) {
        struct block *block = &blocks[random_below(&worker->random, LIVE)];
        release(&worker->random, *block);
        *block = allocate(&worker->random);
    }
    for (int i = 0; i < LIVE; i++)
        release(&worker->random, blocks[i]);
    return NULL;
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    int devices;
    SUCCEED(cudaGetDeviceCount(&devices));
    struct random seeds = random_start("threads");
    struct worker workers[THREADS];
    for (int i = 0; i < THREADS; i++) {
        workers[i] = (struct worker){.random = {random_next(&seeds)},
                                     .device = i % devices,
                                     .allocations = strtoull(argv[1], NULL, 10) / THREADS};
        SUCCEED(pthread_create(&workers[i].thread, NULL, work, &workers[i]));
    }
    for (int i = 0; i < THREADS; i++)
        SUCCEED(pthread_join(workers[i].thread, NULL));
    SUCCEED(cudaFree(passed_on));
    return 0;
}
