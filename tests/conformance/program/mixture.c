/* A seeded random program: every kind of memory and free, amid peers, captures and resets. */
#include <stdlib.h>

#include "scenario.h"

enum memory {
    DEVICE,
    PITCHED,
    MANAGED,
    PINNED,
    MEMORIES
};

/* The primary contexts of devices 0 and 1, and a created one on device 0. */
static struct place {
    CUcontext context;
    CUstream stream, captured;
    bool capturing;
} places[3];

static struct block {
    CUdeviceptr address; /* 0 for none */
    size_t size;
    enum memory memory;
    struct place *owner;
    int byte;
} blocks[64];

static unsigned seed;
static bool has_peer; /* device 1 reaches device 0's primary context */

static size_t below(size_t bound)
{
    return (size_t)rand_r(&seed) % bound;
}

static void enter(const struct place *place)
{
    OK(cuCtxSetCurrent(place->context));
}

static void open_place(struct place *place)
{
    ptrdiff_t number = place - places;
    CUcontext context = number < 2 ? use_device((int)number) : new_context(0);
    *place = (struct place){context, new_stream_in(context), new_stream_in(context), false};
}

static void take(struct block *block, struct place *owner)
{
    size_t pitch;
    *block = (struct block){0, 1 + below((size_t)2 << below(25)), below(MEMORIES), owner,
                            (int)below(0xff)};
    enter(owner);
    OK(block->memory == DEVICE    ? try_allocate(&block->address, block->size)
       : block->memory == PITCHED ? cuMemAllocPitch(&block->address, &pitch, block->size, 1, 4)
       : block->memory == MANAGED
           ? cuMemAllocManaged(&block->address, block->size, CU_MEM_ATTACH_GLOBAL)
           : cuMemAllocHost((void **)&block->address, block->size));
    mark(block->address, block->size, block->byte);
}

/* Leaves a write pending, which only the free keeps from the block's successor. */
static void give_back(struct block *block)
{
    CUdeviceptr base;
    enter(block->owner);
    REQUIRE(marked(block->address, block->size, block->byte));
    OK(cuMemGetAddressRange(&base, NULL, block->address + below(block->size)));
    REQUIRE(base == block->address);
    const struct place *writer =
        has_peer && block->owner == places && below(2) ? &places[1] : block->owner;
    enter(writer);
    OK(cuMemsetD8Async(block->address, 0xff, 1, writer->stream));
    if (block->memory <= PITCHED && !below(4)) {
        OK(cuMemFreeAsync(block->address, writer->stream));
    } else {
        enter(&places[below(LENGTH(places))]);
        OK(block->memory == PINNED ? cuMemFreeHost((void *)block->address)
                                   : try_free(block->address));
    }
    block->address = 0;
}

static void switch_capture(struct place *place)
{
    CUgraph graph;
    if (place->capturing) {
        OK(cuStreamEndCapture(place->captured, &graph));
        OK(cuGraphDestroy(graph));
    } else {
        OK(cuStreamBeginCapture(place->captured, CU_STREAM_CAPTURE_MODE_RELAXED));
    }
    place->capturing = !place->capturing;
}

static void switch_peer(void)
{
    OK(cuStreamSynchronize(places[1].stream));
    if (has_peer)
        disable_peer(places[1].context, places[0].context);
    else
        enable_peer();
    has_peer = !has_peer;
}

static void renew(struct place *place)
{
    ptrdiff_t number = place - places;
    if (place->capturing)
        switch_capture(place);
    OK(cuStreamSynchronize(places[1].stream));
    OK(number < 2 ? cuDevicePrimaryCtxReset((int)number) : cuCtxDestroy(place->context));
    has_peer &= number == 2;
    for (struct block *block = blocks; block < blocks + LENGTH(blocks); block++)
        if (block->owner == place)
            block->address = 0;
    open_place(place);
}

static void take_a_step(void)
{
    struct place *place = &places[below(LENGTH(places))];
    struct block *block = &blocks[below(LENGTH(blocks))];
    size_t chance = below(400);
    if (chance < 1)
        renew(place);
    else if (chance < 5)
        switch_peer();
    else if (chance < 10 || (chance < 30 && place->capturing))
        switch_capture(place);
    else if (chance < 50)
        OK(cuStreamSynchronize(place->stream));
    else if (block->address)
        give_back(block);
    else
        take(block, place);
}

/* Its argument is the seed. */
SCENARIO(random_mixture, special)
{
    seed = (unsigned)strtoul(arguments[3], NULL, 10);
    printf("seed %u\n", seed);
    enable_peer();
    has_peer = true;
    for (size_t i = 0; i < LENGTH(places); i++)
        open_place(&places[i]);
    for (int step = 0; step < 3000; step++)
        take_a_step();
}
