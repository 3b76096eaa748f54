/*
 * usage: crowd SEED THREADS fits|greedy [capture]
 * Threads allocate and free on one device. With `fits` they together keep within 15/16 of it, and
 * no call may fail. With `greedy` they take every kind of memory until it is refused, and the
 * program prints how often it was. With `capture` the main thread opens one capture after another.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "process/ledger/blocks.h"

#define MOST_THREADS 8
#define SLOTS_IN_ALL 96
#define STEPS_IN_ALL 96000

static size_t device_bytes;
static unsigned thread_count;
static bool is_greedy;
static _Atomic int64_t room;
static atomic_uint refusals;
static atomic_uint finished;

static enum way choose_way(unsigned *seed)
{
    static const enum way fitting[] = {DEVICE, DEVICE, DEVICE, DEVICE, ASYNC, MAPPED};
    unsigned draw = (unsigned)rand_r(seed);
    return is_greedy ? (enum way)(draw % WAYS) : fitting[draw % (sizeof fitting / sizeof *fitting)];
}

static void take_one(struct block *block, unsigned *seed)
{
    enum way way = choose_way(seed);
    size_t size = size_between(seed, MIB / 4, device_bytes / 2);
    size = way >= ASYNC && way <= ARRAY ? in_pages(size) : size;
    if (is_greedy) {
        CUresult result = take(block, way, size);
        REQUIRE(result == CUDA_SUCCESS || result == CUDA_ERROR_OUT_OF_MEMORY);
        refusals += result != CUDA_SUCCESS;
    } else if (atomic_fetch_sub(&room, (int64_t)in_pages(size)) >= (int64_t)in_pages(size)) {
        SUCCEED(take(block, way, size));
    } else {
        room += (int64_t)in_pages(size);
    }
}

static void *churn(void *first_seed)
{
    unsigned seed = (unsigned)(uintptr_t)first_seed;
    struct block blocks[SLOTS_IN_ALL] = {0};
    start_thread();
    for (unsigned step = 0; step < STEPS_IN_ALL / thread_count; step++) {
        struct block *block = &blocks[(unsigned)rand_r(&seed) % (SLOTS_IN_ALL / thread_count)];
        size_t size = block->size;
        if (size)
            give(block, !is_greedy || rand_r(&seed) % 2);
        else
            take_one(block, &seed);
        room += (int64_t)in_pages(size);
    }
    finished++;
    return NULL;
}

static void capture_until_the_end(void)
{
    CUstream stream;
    CUgraph graph;
    SUCCEED(cuStreamCreate(&stream, CU_STREAM_NON_BLOCKING));
    while (finished < thread_count) {
        SUCCEED(cuStreamBeginCapture(stream, CU_STREAM_CAPTURE_MODE_THREAD_LOCAL));
        usleep(20000);
        SUCCEED(cuStreamEndCapture(stream, &graph));
        SUCCEED(cuGraphDestroy(graph));
        usleep(2000);
    }
}

int main(int argc, char **argv)
{
    pthread_t threads[MOST_THREADS];
    REQUIRE(argc >= 4);
    uintptr_t seed = strtoul(argv[1], NULL, 0);
    unsigned count = thread_count = (unsigned)strtoul(argv[2], NULL, 0);
    REQUIRE(count && count <= MOST_THREADS);
    is_greedy = strcmp(argv[3], "greedy") == 0;
    start_device();
    SUCCEED(cuDeviceTotalMem(&device_bytes, 0));
    room = (int64_t)(device_bytes / 16 * 15);
    for (unsigned i = 0; i < count; i++)
        REQUIRE(!pthread_create(&threads[i], NULL, churn, (void *)(seed * MOST_THREADS + i)));
    if (argc > 4)
        capture_until_the_end();
    for (unsigned i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    printf("%u\n", refusals);
    return 0;
}
