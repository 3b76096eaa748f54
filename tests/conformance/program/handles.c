/* A context's handle says little: it may be a green context's, or a dead one's before. */
#include "scenario.h"

enum route {
    CONVERSION,
    STREAM,
    STREAM_PER_THREAD,
    STREAM_V2,
    STREAM_GREEN,
    ROUTES
};

static CUcontext handle_of(CUgreenCtx green, enum route route)
{
    CUcontext context;
    CUstream stream;
    OK(cuGreenCtxStreamCreate(&stream, green, CU_STREAM_NON_BLOCKING, 0));
    if (route == STREAM || route == STREAM_PER_THREAD) {
        CUresult (*ask)(CUstream, CUcontext *) = look_up("cuStreamGetCtx", 9020, route != STREAM);
        OK(ask(stream, &context));
    } else {
        if (route == STREAM_V2 && driver_has("cuStreamGetCtx", 12050))
            OK(cuStreamGetCtx_v2(stream, &context, &green));
        else if (route == STREAM_GREEN)
            OK(cuStreamGetGreenCtx(stream, &green));
        OK(cuCtxFromGreenCtx(&context, green));
    }
    OK(cuStreamDestroy(stream));
    return context;
}

/* An ordinary context, which may get the handle that a green one had, and leave it to the next. */
static void use_a_new_context(void)
{
    CUcontext owner;
    CUcontext context = push_new_context();
    CUdeviceptr block = allocate_marked(MIB, 9);
    OK(cuPointerGetAttribute(&owner, CU_POINTER_ATTRIBUTE_CONTEXT, block));
    REQUIRE(owner == context);
    OK(cuCtxDestroy(context));
    SHOW(try_free(block));
}

SCENARIO(blocks_outlive_a_green_context_however_it_was_found, always)
{
    CUcontext primary = use_device(0);
    for (enum route route = 0; route < ROUTES; route++) {
        CUgreenCtx green = new_green();
        CUcontext owner;
        OK(cuCtxPushCurrent(handle_of(green, route)));
        CUdeviceptr block = allocate_marked(MIB, 1);
        OK(cuPointerGetAttribute(&owner, CU_POINTER_ATTRIBUTE_CONTEXT, block));
        SHOW(owner == primary);
        OK(cuCtxPopCurrent(NULL));
        OK(cuGreenCtxDestroy(green));
        use_a_new_context();
        SHOW(cuMemGetAddressRange(NULL, NULL, block));
        SHOW(try_free(block));
    }
}

SCENARIO(a_green_context_s_blocks_end_with_the_primary, always)
{
    for (enum route route = 0; route < ROUTES; route++) {
        use_device(0);
        CUgreenCtx green = new_green();
        OK(cuDevicePrimaryCtxRelease(0));
        OK(cuCtxSetCurrent(handle_of(green, route)));
        CUdeviceptr block = allocate_marked(MIB, 1);
        OK(cuCtxSetCurrent(NULL));
        OK(cuGreenCtxDestroy(green));
        use_device(0);
        SHOW(try_free(block));
        release(allocate_marked(MIB, 2));
        OK(cuDevicePrimaryCtxRelease(0));
    }
}

SCENARIO(a_free_under_a_green_context_waits_for_the_primary, waiting)
{
    use_device(0);
    CUstream stream = new_stream();
    for (enum route route = 0; route < ROUTES; route++) {
        CUdeviceptr block = allocate(MIB);
        atomic_bool finished = false;
        OK(cuCtxPushCurrent(handle_of(new_green(), route)));
        finish_soon(stream, &finished);
        release(block);
        SHOW(finished);
        OK(cuStreamSynchronize(stream));
        SHOW(free_waits_for(stream));
        OK(cuCtxPopCurrent(NULL));
    }
}

static void *create_and_destroy(void *byte)
{
    CUresult (*detach)(CUcontext) = look_up("cuCtxDetach", 2000, false);
    for (int round = 0; round < 30; round++) {
        CUcontext context = push_new_context();
        for (int i = 0; i < 3; i++) {
            CUdeviceptr block = allocate_marked(4096, (int)(uintptr_t)byte);
            REQUIRE(marked(block, 4096, (int)(uintptr_t)byte));
            if (i)
                release(block);
        }
        OK(round % 2 ? cuCtxDestroy(context) : detach(context));
    }
    return NULL;
}

SCENARIO(new_contexts_take_the_handles_of_dying_ones, racing)
{
    OK(cuInit(0));
    in_threads(create_and_destroy);
}

/* Each thread's release may be the last, and the next thread's retain revives the same handle. */
static void *retain_and_release(void *byte)
{
    for (int round = 0; round < 30; round++) {
        use_device(0);
        CUdeviceptr block = allocate_marked(4096, (int)(uintptr_t)byte);
        REQUIRE(marked(block, 4096, (int)(uintptr_t)byte));
        release(block);
        OK(cuDevicePrimaryCtxRelease(0));
    }
    return NULL;
}

SCENARIO(a_primary_context_is_revived_as_it_dies, racing)
{
    in_threads(retain_and_release);
}

/* Memory that goes back to the driver may be another thread's before the call has returned. */
static void *trade_addresses(void *byte)
{
    uintptr_t number = (uintptr_t)byte;
    use_device(0);
    if (number % 2)
        OK(cuCtxSetCurrent(new_context(0)));
    for (size_t round = 1; round <= 20; round++) {
        size_t size = (20 + round * 2) * MIB;
        CUdeviceptr block = allocate_marked(size, (int)number);
        CUdeviceptr ordered;
        CUdeviceptr base;
        OK(cuMemAllocAsync(&ordered, size, NULL));
        OK(cuMemGetAddressRange(&base, NULL, block + size - 1));
        REQUIRE(base == block && marked(block, size, (int)number));
        release(block);
        OK(cuMemFree(ordered));
    }
    return NULL;
}

SCENARIO(addresses_pass_between_threads, racing)
{
    in_threads(trade_addresses);
}
