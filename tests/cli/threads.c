/* A driver-API program whose threads allocate on every device, and free one another's blocks. */
#include <cuda.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define THREADS 6
#define ROUNDS 700
#define MOST_DEVICES 2
#define SHARED_BLOCKS 48

static bool in_turn;
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static int devices;
static CUcontext contexts[MOST_DEVICES];
static _Atomic CUdeviceptr blocks[MOST_DEVICES][SHARED_BLOCKS];

static void require(CUresult result)
{
    if (result != CUDA_SUCCESS)
        exit(EXIT_FAILURE);
}

static void *work(void *argument)
{
    unsigned short random[3] = {(unsigned short)(uintptr_t)argument};
    int device = random[0] % devices;
    require(cuCtxSetCurrent(contexts[device]));
    for (int i = 0; i < ROUNDS; i++) {
        CUdeviceptr block = 0;
        size_t size = 1 + (size_t)nrand48(random) % ((size_t)1 << nrand48(random) % 27);
        if (in_turn)
            pthread_mutex_lock(&turn);
        CUresult result = cuMemAlloc(&block, size);
        if (result != CUDA_ERROR_OUT_OF_MEMORY)
            require(result);
        block = atomic_exchange(&blocks[device][nrand48(random) % SHARED_BLOCKS], block);
        if (block)
            require(cuMemFree(block));
        if (in_turn)
            pthread_mutex_unlock(&turn);
    }
    return NULL;
}

/* With "reset", it resets device 0 and does everything again. With "in-turn", no calls overlap. */
int main(int count, char **words)
{
    int rounds = count > 1 && strcmp(words[1], "reset") == 0 ? 2 : 1;
    in_turn = count > 1 && strcmp(words[1], "in-turn") == 0;
    require(cuInit(0));
    require(cuDeviceGetCount(&devices));
    devices = devices < MOST_DEVICES ? devices : MOST_DEVICES;
    for (int round = 0; round < rounds; round++) {
        for (int i = 0; round && i < SHARED_BLOCKS; i++)
            blocks[0][i] = 0;
        if (round)
            require(cuDevicePrimaryCtxReset(0));
        for (int i = 0; i < devices; i++)
            require(cuDevicePrimaryCtxRetain(&contexts[i], i));
        pthread_t threads[THREADS];
        for (uintptr_t i = 0; i < THREADS; i++)
            if (pthread_create(&threads[i], NULL, work, (void *)i) != 0)
                return EXIT_FAILURE;
        for (int i = 0; i < THREADS; i++)
            pthread_join(threads[i], NULL);
    }
    return EXIT_SUCCESS;
}
