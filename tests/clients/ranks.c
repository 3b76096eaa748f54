/* Each rank shares some blocks with every other by CUDA IPC. The others read the owner's mark from
 * each block and write their own beside it. Rank R makes SHARED + R allocations. */
#include <cuda_runtime_api.h>
#include <mpi.h>

#include "process/preload/require.h"

enum {
    RANKS = 4,
    SHARED = 5
};

static int mark(int owner, int block, int writer)
{
    return 1 + (owner * SHARED + block) * RANKS + writer;
}

static void put(int *block, int slot, int value)
{
    SUCCEED(cudaMemcpy(block + slot, &value, sizeof value, cudaMemcpyHostToDevice));
    SUCCEED(cudaDeviceSynchronize());
}

static int get(const int *block, int slot)
{
    int value;
    SUCCEED(cudaMemcpy(&value, block + slot, sizeof value, cudaMemcpyDeviceToHost));
    return value;
}

static void visit(int owner, const cudaIpcMemHandle_t handles[SHARED], int rank)
{
    void *opened[SHARED];
    for (int i = 0; i < SHARED; i++)
        SUCCEED(cudaIpcOpenMemHandle(&opened[i], handles[i], cudaIpcMemLazyEnablePeerAccess));
    for (int i = 0; i < SHARED; i++) {
        REQUIRE(get(opened[i], owner) == mark(owner, i, owner));
        put(opened[i], rank, mark(owner, i, rank));
        SUCCEED(cudaIpcCloseMemHandle(opened[i]));
    }
}

int main(int argc, char **argv)
{
    int rank, ranks;
    SUCCEED(MPI_Init(&argc, &argv));
    SUCCEED(MPI_Comm_rank(MPI_COMM_WORLD, &rank));
    SUCCEED(MPI_Comm_size(MPI_COMM_WORLD, &ranks));
    REQUIRE(ranks == RANKS && rank >= 0 && rank < RANKS);

    void *blocks[SHARED + RANKS];
    for (int i = 0; i < SHARED + rank; i++)
        SUCCEED(cudaMalloc(&blocks[i], 4000 + 1000 * i));
    cudaIpcMemHandle_t own[SHARED], all[RANKS][SHARED];
    for (int i = 0; i < SHARED; i++) {
        put(blocks[i], rank, mark(rank, i, rank));
        SUCCEED(cudaIpcGetMemHandle(&own[i], blocks[i]));
    }
    SUCCEED(MPI_Allgather(own, sizeof own, MPI_BYTE, all, sizeof own, MPI_BYTE, MPI_COMM_WORLD));
    for (int owner = 0; owner < RANKS; owner++)
        if (owner != rank)
            visit(owner, all[owner], rank);
    SUCCEED(MPI_Barrier(MPI_COMM_WORLD));

    for (int i = 0; i < SHARED; i++)
        for (int writer = 0; writer < RANKS; writer++)
            REQUIRE(get(blocks[i], writer) == mark(rank, i, writer));
    for (int i = 0; i < SHARED + rank; i++)
        SUCCEED(cudaFree(blocks[i]));
    SUCCEED(MPI_Finalize());
    puts("done");
    return 0;
}
