/*
 * usage: mixture SEED
 * Allocates and frees every kind of memory, pooled and not, and may reset its context on the way.
 * It prints its own count as JSON, and ends when its input does.
 */
#include <stdio.h>
#include <stdlib.h>

#include "process/ledger/blocks.h"

#define SLOTS 40
#define STEPS 600

/* In the order of devalloc.h's kinds. */
static struct count {
    const char *name;
    size_t live, peak, blocks, lost, lost_blocks;
} kinds[] = {{.name = "device"},
             {.name = "pinned"},
             {.name = "managed"},
             {.name = "stream_ordered"},
             {.name = "mapped"}};
static const int kind_of[WAYS] = {
    [PINNED] = 1, [WRITE_COMBINED] = 1, [MANAGED] = 2, [ASYNC] = 3, [OWN_POOL] = 3, [MAPPED] = 4};

static struct block blocks[SLOTS];
static size_t live, peak;

static void note_taken(const struct block *block)
{
    struct count *count = &kinds[kind_of[block->way]];
    count->blocks++;
    count->live += block->size;
    count->peak = count->live > count->peak ? count->live : count->peak;
    live += block->size;
    peak = live > peak ? live : peak;
}

static struct count *note_gone(const struct block *block)
{
    struct count *count = &kinds[kind_of[block->way]];
    count->blocks--;
    count->live -= block->size;
    live -= block->size;
    return count;
}

/* Stream-ordered and mapped memory outlive their context. */
static void reset(void)
{
    for (struct block *block = blocks; block < blocks + SLOTS; block++) {
        if (!block->size || kind_of[block->way] > kind_of[MANAGED])
            continue;
        struct count *count = note_gone(block);
        count->lost += block->size;
        count->lost_blocks++;
        block->size = 0;
    }
    SUCCEED(cuDevicePrimaryCtxReset(0));
    start_device();
}

static void step(unsigned *seed)
{
    struct block *block = &blocks[rand_r(seed) % SLOTS];
    enum way way = (enum way)(rand_r(seed) % WAYS);
    size_t size = size_between(seed, 1, 64 * MIB);
    if (block->size) {
        note_gone(block);
        give(block, rand_r(seed) % 2);
    } else if (way == ARRAY) {
        REQUIRE(take(block, DEVICE, (size_t)1 << 45) == CUDA_ERROR_OUT_OF_MEMORY);
    } else {
        SUCCEED(take(block, way, way == MAPPED ? in_pages(size) : size));
        note_taken(block);
    }
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    unsigned seed = (unsigned)strtoul(argv[1], NULL, 0);
    int reset_at = seed % 2 ? rand_r(&seed) % STEPS : -1;
    start_device();
    for (int i = 0; i < STEPS; i++) {
        if (i == reset_at)
            reset();
        step(&seed);
    }
    printf("{\"peak\": %zu, \"kinds\": {", peak);
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++)
        printf("%s\"%s\": {\"live_bytes\": %zu, \"peak_live_bytes\": %zu, \"live_blocks\": %zu, "
               "\"dropped_bytes\": %zu, \"dropped_blocks\": %zu}",
               i ? ", " : "", kinds[i].name, kinds[i].live, kinds[i].peak, kinds[i].blocks,
               kinds[i].lost, kinds[i].lost_blocks);
    printf("}}\n");
    fflush(stdout);
    getchar();
    return 0;
}
