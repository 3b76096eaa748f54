/* Programs that fit the device, and the memory that they leave to others. */
#include <stdlib.h>

#include "scenario.h"

SCENARIO(a_kept_block_does_not_hold_a_freed_buffer, always)
{
    use_device(0);
    size_t whole = available();
    for (size_t kept = 1; kept < whole / 16; kept *= 19) {
        /* A buffer that is wanted again and again is the likeliest to be kept. */
        for (int round = 0; round < 4; round++)
            release(allocate(whole / 8 * 5));
        CUdeviceptr small = allocate_marked(kept, 1);
        REQUIRE(available() > whole / 4 * 3);
        release(allocate_marked(whole / 4 * 3, 2));
        REQUIRE(marked(small, kept, 1));
        release(small);
    }
}

/* Each buffer is copied into a larger one, and each step leaves a note behind for good. */
static void grow_buffers(size_t count, size_t steps, size_t note)
{
    CUdeviceptr buffers[16] = {0};
    use_device(0);
    size_t unit = available() / 4 * 3 / (count + 1) / steps;
    for (size_t step = 1; step <= steps; step++) {
        for (size_t i = 0; i < count; i++) {
            CUdeviceptr larger = allocate(step * unit);
            release(buffers[i]);
            buffers[i] = larger;
        }
        allocate(note);
    }
}

SCENARIO(one_buffer_grows_beside_kept_blocks, always)
{
    grow_buffers(1, 40, MIB + 1);
}

SCENARIO(many_buffers_grow_beside_kept_blocks, always)
{
    grow_buffers(16, 100, 20000);
}

SCENARIO(phases_of_different_sizes_fit, always)
{
    static const size_t shares[] = {2000, 3, 150, 1, 20, 700, 2};
    static CUdeviceptr blocks[2000];
    use_device(0);
    /* The driver rounds a block up to whole pages, which at worst doubles it. */
    size_t most = available() / 16 * 7;
    for (size_t phase = 0; phase < LENGTH(shares); phase++) {
        for (size_t i = 0; i < shares[phase]; i++)
            blocks[i] = allocate(most / shares[phase]);
        allocate(3000);
        for (size_t i = 0; i < shares[phase]; i++)
            release(blocks[i]);
    }
}

static size_t share;

static void *allocate_within_a_share(void *number)
{
    unsigned seed = (uintptr_t)number;
    use_device(0);
    if (seed % 2)
        OK(cuCtxSetCurrent(new_context(0)));
    for (int round = 0; round < 60; round++)
        release(allocate_marked(share / 8 * (size_t)(1 + rand_r(&seed) % 8), 1));
    return NULL;
}

SCENARIO(threads_share_a_tight_device, racing)
{
    use_device(0);
    share = available() / 5;
    in_threads(allocate_within_a_share);
}

SCENARIO(free_memory_falls_by_about_what_is_allocated, waiting)
{
    use_device(0);
    size_t whole = available();
    size_t slack = 64 * MIB + whole / 64;
    for (int round = 0; round < 3; round++)
        release(allocate(whole / 2));
    size_t taken = 0;
    for (size_t size = 1; size < whole / 4; size = size * 3 + 1) {
        allocate(size);
        taken += size;
        REQUIRE(available() + taken + slack >= whole && available() + taken <= whole + 2 * MIB);
    }
    release(allocate_marked(available() - 8 * MIB, 1));
}

SCENARIO(large_blocks_are_aligned, special)
{
    unsigned seed = 1;
    use_device(0);
    for (int i = 0; i < 40; i++) {
        CUdeviceptr pitched;
        size_t pitch;
        CUdeviceptr odd = allocate(1 + (size_t)rand_r(&seed) % (2 * MIB));
        CUdeviceptr large = allocate(2 * MIB + (size_t)(i ? rand_r(&seed) : 0) % (5 * MIB));
        OK(cuMemAllocPitch(&pitched, &pitch, 1500, 1400 + (size_t)i, 4));
        REQUIRE((large | pitched) % (64 << 10) == 0);
        release(i % 2 ? odd : large);
    }
}

/*
 * Its arguments: how many blocks, the bytes of each, and how many rounds of allocating and then
 * freeing them all. With 0 rounds it only allocates.
 */
SCENARIO(load_and_unload, special)
{
    size_t count = strtoul(arguments[3], NULL, 10);
    size_t size = strtoul(arguments[4], NULL, 10);
    size_t rounds = strtoul(arguments[5], NULL, 10);
    CUdeviceptr *blocks = calloc(count, sizeof(*blocks));
    REQUIRE(blocks);
    use_device(0);
    for (size_t round = 0; round == 0 || round < rounds; round++) {
        for (size_t i = 0; i < count; i++)
            blocks[i] = allocate(size);
        for (size_t i = 0; rounds && i < count; i++)
            release(blocks[i]);
    }
    free(blocks);
}

SCENARIO(ask_for_more_than_there_is, special)
{
    use_device(0);
    REQUIRE(try_allocate(&(CUdeviceptr){0}, (size_t)1 << 40) == CUDA_ERROR_OUT_OF_MEMORY);
}

SCENARIO(ask_for_more_than_is_left, special)
{
    use_device(0);
    size_t most = available() / 4 * 3;
    allocate(most);
    REQUIRE(try_allocate(&(CUdeviceptr){0}, most) == CUDA_ERROR_OUT_OF_MEMORY);
}
