/* Questions about a pointer, answered for the block and not for its region. */
#include "arena/fast.h"
#include "compat/compat.h"
#include "compat/ipc.h"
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
 * This thread's recent pool, if a range in it can be given without the driver. MPI asks about every
 * buffer, so this must be quick: the driver is asked only whether the thread may call it. GCC's
 * runtime asks from stream callbacks, and puts its free off if it is refused.
 */
static struct da_pool *usual_pool(void)
{
    struct da_pool *pool = da_recent_pool(DA_KIND_DEVICE);
    CUdevice device;
    if (DA_UNLIKELY(!pool || da_driver.cuCtxGetDevice(&device) != CUDA_SUCCESS ||
                    atomic_load_explicit(&pool->fast_handle, memory_order_relaxed) == DA_NO_HANDLE))
        return NULL;
    return pool;
}

static CUresult give_range(CUdeviceptr *base, size_t *size, CUdeviceptr start, uint64_t length)
{
    if (base)
        *base = start;
    if (size)
        *size = length;
    return CUDA_SUCCESS;
}

DA_NOINLINE static CUresult find_range(CUdeviceptr *base, size_t *size, CUdeviceptr pointer,
                                       struct da_pool *usual)
{
    struct da_description block;
    if (usual && da_arena_may_hold(&usual->arena, pointer) &&
        da_arena_describe(&usual->arena, pointer, &block) == DA_FOUND)
        return give_range(base, size, block.address, block.size);
    struct subject subject = identify(pointer);
    if (subject.status == DA_UNKNOWN)
        return CUDA_ERROR_OUT_OF_MEMORY;
    CUresult result = da_driver.cuMemGetAddressRange_v2(base, size, subject.for_driver);
    if (result != CUDA_SUCCESS || subject.status != DA_FOUND)
        return result;
    return give_range(base, size, subject.block.address, subject.block.size);
}

CUresult da_address_range(CUdeviceptr *base, size_t *size, CUdeviceptr pointer)
{
    struct da_pool *pool = usual_pool();
    uint64_t length = pool ? da_arena_request_fast(&pool->arena, pointer) : 0;
    return length ? give_range(base, size, pointer, length) : find_range(base, size, pointer, pool);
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
    /* Reading it changes nothing, and is refused wherever setting it would be. */
    CUresult result = da_driver.cuPointerGetAttribute(&(uint64_t){0}, attribute, pointer);
    if (result == CUDA_SUCCESS && on)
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
