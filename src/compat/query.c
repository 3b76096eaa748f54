/* Questions about a pointer, answered for the block and not for its region. */
#include "compat/compat.h"
#include "compat/ipc.h"
#include "pool/allocate.h"
#include "pool/registry.h"

struct subject {
    struct da_pool *pool; /* NULL unless it is in one of our arenas */
    enum da_address_status status;
    struct da_description block;
    CUdeviceptr for_driver;
};

static struct subject identify(CUdeviceptr pointer)
{
    struct subject subject = {.for_driver = pointer};
    subject.pool = da_describe_block(pointer, &subject.status, &subject.block);
    if (subject.status == DA_FOREIGN && da_ipc_describe(pointer, &subject.block))
        subject.status = DA_FOUND;
    if (subject.status == DA_NOT_LIVE)
        subject.for_driver = DA_NOWHERE;
    return subject;
}

/*
 * Describes a block of the current context without the driver, which would have nothing to add. MPI
 * asks about every buffer, so this must be quick.
 */
static bool is_usual_block(CUdeviceptr pointer, struct da_description *block)
{
    struct da_pool *pool = da_recent_pool(DA_KIND_DEVICE);
    if (!pool || !da_is_fast_and_current(pool))
        return false;
    block->address = pointer;
    block->size = da_arena_request_fast(&pool->arena, pointer);
    return block->size || (da_arena_may_hold(&pool->arena, pointer) &&
                           da_arena_describe(&pool->arena, pointer, block) == DA_FOUND);
}

CUresult da_address_range(CUdeviceptr *base, size_t *size, CUdeviceptr pointer)
{
    struct da_description block;
    if (!is_usual_block(pointer, &block)) {
        struct subject subject = identify(pointer);
        if (subject.status == DA_UNKNOWN)
            return CUDA_ERROR_OUT_OF_MEMORY;
        CUresult result = da_driver.cuMemGetAddressRange_v2(base, size, subject.for_driver);
        if (result != CUDA_SUCCESS || subject.status != DA_FOUND)
            return result;
        block = subject.block;
    }
    if (base)
        *base = block.address;
    if (size)
        *size = block.size;
    return CUDA_SUCCESS;
}

static CUcontext owner_handle(const struct da_pool *pool)
{
    const struct da_context *context = pool->owner.context;
    return context ? context->handle : NULL;
}

static void mark(const struct subject *subject, bool on)
{
    da_arena_mark(&subject->pool->arena, subject->block.address, DA_SYNC_MEMOPS_MARK,
                  on ? DA_SYNC_MEMOPS_MARK : 0);
}

static void correct(void *data, CUpointer_attribute attribute, const struct subject *subject)
{
    const struct da_description *block = &subject->block;
    if (!data || subject->status != DA_FOUND)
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
            *(CUcontext *)data = owner_handle(subject->pool);
        break;
    case CU_POINTER_ATTRIBUTE_SYNC_MEMOPS:
        /* A boolean's width is not documented. Its first byte holds it at any width. */
        if (subject->pool && !subject->pool->owner.kind->shared)
            *(unsigned char *)data = (block->marks & DA_SYNC_MEMOPS_MARK) != 0;
        break;
    default:
        break;
    }
}

CUresult da_get_attribute(void *data, CUpointer_attribute attribute, CUdeviceptr pointer)
{
    struct subject subject = identify(pointer);
    if (subject.status == DA_UNKNOWN)
        return CUDA_ERROR_OUT_OF_MEMORY;
    CUresult result = da_driver.cuPointerGetAttribute(data, attribute, subject.for_driver);
    if (result != CUDA_SUCCESS)
        return result;
    correct(data, attribute, &subject);
    if (attribute == CU_POINTER_ATTRIBUTE_P2P_TOKENS && subject.pool)
        mark(&subject, true);
    return result;
}

CUresult da_get_attributes(unsigned count, CUpointer_attribute *attributes, void **data,
                           CUdeviceptr pointer)
{
    struct subject subject = identify(pointer);
    if (subject.status == DA_UNKNOWN)
        return CUDA_ERROR_OUT_OF_MEMORY;
    CUresult result = da_driver.cuPointerGetAttributes(count, attributes, data, subject.for_driver);
    for (unsigned i = 0; result == CUDA_SUCCESS && i < count; i++)
        correct(data[i], attributes[i], &subject);
    return result;
}

/* SYNC_MEMOPS is cleared only in our record: the driver keeps it for the whole region. */
CUresult da_set_attribute(const void *value, CUpointer_attribute attribute, CUdeviceptr pointer)
{
    struct subject subject = identify(pointer);
    if (subject.status == DA_UNKNOWN)
        return CUDA_ERROR_OUT_OF_MEMORY;
    if (!subject.pool || subject.status != DA_FOUND || !value ||
        attribute != CU_POINTER_ATTRIBUTE_SYNC_MEMOPS)
        return da_driver.cuPointerSetAttribute(value, attribute, subject.for_driver);
    bool on = *(const unsigned char *)value;
    CUresult result = CUDA_SUCCESS;
    if (on)
        result = subject.block.paged ? da_vmm_sync_memops(&subject.pool->vmm)
                                     : da_driver.cuPointerSetAttribute(value, attribute, pointer);
    if (result == CUDA_SUCCESS)
        mark(&subject, on);
    return result;
}

CUresult da_host_flags(unsigned *flags, void *memory)
{
    return da_driver.cuMemHostGetFlags(flags, (void *)identify((CUdeviceptr)memory).for_driver);
}

/* CUDA does not say that this call takes an interior pointer, so it is asked about the region. */
CUresult da_pinned_device_pointer(CUdeviceptr *out, void *memory, unsigned flags)
{
    enum da_address_status status;
    struct da_description block;
    struct da_pool *pool = da_describe_block((CUdeviceptr)memory, &status, &block);
    if (!pool || pool->owner.kind != &da_pinned_memory || status != DA_FOUND)
        return da_driver.cuMemHostGetDevicePointer_v2(
            out, status == DA_NOT_LIVE ? (void *)DA_NOWHERE : memory, flags);
    CUresult result = da_driver.cuMemHostGetDevicePointer_v2(out, (void *)block.region_base, flags);
    if (result == CUDA_SUCCESS)
        *out += (CUdeviceptr)memory - block.region_base;
    return result;
}
