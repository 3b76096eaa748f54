/*
 * usage: loops SEED [export | module]
 * A loop over buffers of changing size. The seed also decides how many there are, how large, and
 * how much of the device they may fill. With `export`, one block goes out by IPC first. With
 * `module`, a module is loaded after the first allocation.
 */
#include <stdlib.h>
#include <string.h>

#include "process/ledger/blocks.h"

#define MOST_BUFFERS 512
#define STEPS 6000

int main(int argc, char **argv)
{
    static struct block blocks[MOST_BUFFERS];
    size_t device_bytes;
    REQUIRE(argc >= 2);
    unsigned seed = (unsigned)strtoul(argv[1], NULL, 0);
    start_device();
    SUCCEED(cuDeviceTotalMem(&device_bytes, 0));
    if (argc > 2) {
        SUCCEED(take(blocks, DEVICE, MIB));
        SUCCEED(strcmp(argv[2], "module") == 0
                    ? cuModuleLoadData(&(CUmodule){0}, "")
                    : cuIpcGetMemHandle(&(CUipcMemHandle){0}, blocks->address));
    }
    size_t count = size_between(&seed, 1, MOST_BUFFERS);
    size_t room = size_between(&seed, device_bytes / 16, device_bytes / 16 * 15);
    size_t largest = room / count * (count > 4 ? 2 : 1);
    size_t smallest = largest / size_between(&seed, 2, 1000);
    for (int step = 0; step < STEPS; step++) {
        struct block *block = &blocks[(size_t)rand_r(&seed) % count];
        size_t size = smallest + (size_t)rand_r(&seed) % 1024 * ((largest - smallest) / 1024);
        room += in_pages(block->size);
        if (block->size)
            give(block, true);
        if (in_pages(size) <= room)
            SUCCEED(take(block, DEVICE, size));
        room -= in_pages(block->size);
    }
    return 0;
}
