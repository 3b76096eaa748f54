#include "pool/query.h"

#include "pool/context.h"
#include "pool/ipc/ipc.h"
#include "pool/process.h"

struct subject {
    struct da_context *context; /* NULL unless it is in one of our arenas */
    enum da_standing standing;
    struct da_description block;
    CUdeviceptr for_driver;
};

static struct subject identify(CUdeviceptr pointer)
{
    struct subject subject = {.for_driver = pointer};
    subject.context = da_context_describe(pointer, &subject.standing, &subject.block);
    if (subject.standing == DA_FOREIGN && da_ipc_describe(pointer, &subject.block))
        subject.standing = DA_FOUND;
    if (subject.standing == DA_NOT_LIVE)
        subject.for_driver = DA_NOWHERE;
    return subject;
}

CUresult da_address_range(CUdeviceptr *base, size_t *size, CUdeviceptr pointer)
{
    struct subject subject = identify(pointer);
    if (subject.standing == DA_UNKNOWN)
        return CUDA_ERROR_OUT_OF_MEMORY;
    CUresult result = da_driver.cuMemGetAddressRange_v2(base, size, subject.for_driver);
    if (result != CUDA_SUCCESS || subject.standing != DA_FOUND)
        return result;
    if (base)
        *base = subject.block.address;
    if (size)
        *size = subject.block.size;
    return result;
}

static void correct(void *data, CUpointer_attribute attribute, const struct subject *subject)
{
    const struct da_description *block = &subject->block;
    if (!data || subject->standing != DA_FOUND)
        return;
    switch (attribute) {
    case CU_POINTER_ATTRIBUTE_RANGE_START_ADDR:
        memcpy(data, &block->address, sizeof block->address);
        break;
    case CU_POINTER_ATTRIBUTE_RANGE_SIZE:
        memcpy(data, &block->size, sizeof block->size);
        break;
    case CU_POINTER_ATTRIBUTE_BUFFER_ID:
        memcpy(data, &block->id, sizeof block->id);
        break;
    case CU_POINTER_ATTRIBUTE_CONTEXT:
        if (block->paged)
            *(CUcontext *)data = subject->context->handle;
        break;
    case CU_POINTER_ATTRIBUTE_SYNC_MEMOPS:
        /* A boolean's width is not documented. Its first byte holds it at any width. */
        if (subject->context)
            *(unsigned char *)data = block->marks;
        break;
    default:
        break;
    }
}

CUresult da_get_attribute(void *data, CUpointer_attribute attribute, CUdeviceptr pointer)
{
    struct subject subject = identify(pointer);
    if (subject.standing == DA_UNKNOWN)
        return CUDA_ERROR_OUT_OF_MEMORY;
    CUresult result = da_driver.cuPointerGetAttribute(data, attribute, subject.for_driver);
    if (result != CUDA_SUCCESS)
        return result;
    correct(data, attribute, &subject);
    if (attribute == CU_POINTER_ATTRIBUTE_P2P_TOKENS && subject.context)
        da_arena_mark(&subject.context->arena, pointer, 0, 1);
    return result;
}

CUresult da_get_attributes(unsigned count, CUpointer_attribute *attributes, void **data,
                           CUdeviceptr pointer)
{
    struct subject subject = identify(pointer);
    if (subject.standing == DA_UNKNOWN)
        return CUDA_ERROR_OUT_OF_MEMORY;
    CUresult result = da_driver.cuPointerGetAttributes(count, attributes, data, subject.for_driver);
    for (unsigned i = 0; result == CUDA_SUCCESS && i < count; i++)
        correct(data[i], attributes[i], &subject);
    return result;
}

/* The driver keeps SYNC_MEMOPS for a region. It stays on once set, as a neighbour may need it. */
CUresult da_set_attribute(const void *value, CUpointer_attribute attribute, CUdeviceptr pointer)
{
    struct subject subject = identify(pointer);
    if (subject.standing == DA_UNKNOWN)
        return CUDA_ERROR_OUT_OF_MEMORY;
    if (!subject.context || subject.standing != DA_FOUND || !value ||
        attribute != CU_POINTER_ATTRIBUTE_SYNC_MEMOPS)
        return da_driver.cuPointerSetAttribute(value, attribute, subject.for_driver);
    bool on = *(const unsigned char *)value;
    CUresult result = CUDA_SUCCESS;
    if (on)
        result = subject.block.paged ? da_vmm_sync_memops(subject.context)
                                     : da_driver.cuPointerSetAttribute(value, attribute, pointer);
    if (result == CUDA_SUCCESS)
        da_arena_mark(&subject.context->arena, pointer, 1, on);
    return result;
}

/*
 * Programs size one allocation from this answer, so it is what one allocation could get: the
 * driver's free memory and what a trim would add to it, or else our largest hole. Holes are not
 * added up.
 */
static uint64_t obtainable(struct da_context *current, uint64_t driver_free)
{
    struct da_supply own = {0};
    uint64_t idle = 0;
    DA_EACH_CONTEXT (context) {
        if (context->device != current->device)
            continue;
        da_order_drain_briefly(context);
        struct da_supply supply = da_arena_supply(&context->arena);
        idle += supply.idle_bytes;
        if (context == current)
            own = supply;
    }
    const struct da_arena_config *config = &current->arena.config;
    uint64_t fresh = own.can_grow ? driver_free + idle : 0;
    uint64_t limit = config->budget->limit;
    if (limit)
        fresh = da_min(fresh, limit - da_min(limit, config->budget->held - idle));
    if (!config->grow && config->reservation && !current->arena.native)
        fresh = da_min(fresh, config->reservation);
    /* Otherwise the driver would serve what a strategy's rounding made too large. */
    if (limit || !config->grow)
        fresh = da_arena_largest_request(&current->arena, fresh);
    return da_max(fresh, own.largest_fit);
}

CUresult da_memory_info(size_t *available, size_t *total)
{
    CUresult result = da_driver.cuMemGetInfo_v2(available, total);
    struct da_context *context = result == CUDA_SUCCESS ? da_context_current() : NULL;
    if (!context)
        return result;
    uint64_t limit = context->arena.config.budget->limit;
    if (available)
        *available = obtainable(context, *available);
    if (total && limit)
        *total = da_min(*total, limit);
    return result;
}
