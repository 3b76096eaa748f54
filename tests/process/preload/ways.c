/* usage: ways ALLOCATE_BY FREE_BY
 * Allocates blocks by one way into CUDA, checks their data, and frees them by another. */
#include <dlfcn.h>
#include <string.h>

#include "process/preload/calls.h"
#include "process/preload/require.h"

enum {
    BLOCKS = 100,
    BLOCK_SIZE = 3000
};

int main(int argc, char **argv)
{
    REQUIRE(argc == 3);
    SUCCEED(cudaSetDevice(0));
    SUCCEED(cudaFree(NULL));
    struct calls in = calls_by(argv[1]), out = calls_by(argv[2]);

    CUdeviceptr blocks[BLOCKS];
    unsigned char written[BLOCK_SIZE], read[BLOCK_SIZE];
    for (int i = 0; i < BLOCKS; i++) {
        blocks[i] = allocate(&in, BLOCK_SIZE);
        SUCCEED(cuMemcpyHtoD(blocks[i], memset(written, i, BLOCK_SIZE), BLOCK_SIZE));
    }
    for (int i = 0; i < BLOCKS; i++) {
        SUCCEED(cuMemcpyDtoH(read, blocks[i], BLOCK_SIZE));
        SUCCEED(memcmp(read, memset(written, i, BLOCK_SIZE), BLOCK_SIZE));
        release(&out, blocks[i]);
    }
    REQUIRE(!dlerror());
    puts("done");
    return 0;
}
