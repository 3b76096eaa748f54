/* The many spellings of a copy and of a fill. */
#include "sim/driver/transfer.h"

static struct da_sim_side device(CUdeviceptr address)
{
    return (struct da_sim_side){{address, 0}, CU_MEMORYTYPE_DEVICE, NULL};
}

static struct da_sim_side host(const void *memory)
{
    return (struct da_sim_side){{(uintptr_t)memory, 0}, CU_MEMORYTYPE_HOST, NULL};
}

static struct da_sim_side either(CUdeviceptr address)
{
    return (struct da_sim_side){{address, 0}, CU_MEMORYTYPE_UNIFIED, NULL};
}

#define COPY(name, to_type, to_side, from_type, from_side)                                         \
    CUresult name(to_type to, from_type from, size_t size)                                         \
    {                                                                                              \
        return da_sim_transfer_copy(to_side(to), from_side(from), size, 1, NULL, true);            \
    }                                                                                              \
    CUresult name##_async(to_type to, from_type from, size_t size, CUstream stream)                \
    {                                                                                              \
        return da_sim_transfer_copy(to_side(to), from_side(from), size, 1, stream, false);         \
    }

COPY(da_sim_copy, CUdeviceptr, either, CUdeviceptr, either)
COPY(da_sim_copy_in, CUdeviceptr, device, const void *, host)
COPY(da_sim_copy_out, void *, host, CUdeviceptr, device)
COPY(da_sim_copy_across, CUdeviceptr, device, CUdeviceptr, device)

static CUresult copy_peer(CUdeviceptr to, CUcontext to_context, CUdeviceptr from,
                          CUcontext from_context, size_t size, CUstream stream, bool waits)
{
    TRY(da_sim_context_check(to_context));
    TRY(da_sim_context_check(from_context));
    struct da_sim_side target = {{to, 0}, CU_MEMORYTYPE_DEVICE, to_context};
    struct da_sim_side source = {{from, 0}, CU_MEMORYTYPE_DEVICE, from_context};
    return da_sim_transfer_copy(target, source, size, 1, stream, waits);
}

/*
 * cuMemcpyPeer is ordered with all work, earlier and later, in its two contexts and the current
 * one.
 */
CUresult da_sim_copy_peer(CUdeviceptr to, CUcontext to_context, CUdeviceptr from,
                          CUcontext from_context, size_t size)
{
    CUcontext contexts[] = {to_context, from_context, da_sim_thread.current};
    for (size_t i = 0; i < sizeof(contexts) / sizeof(CUcontext); i++) {
        TRY(da_sim_context_check(contexts[i]));
        TRY(da_sim_work_finish_context(contexts[i], false));
    }
    TRY(copy_peer(to, to_context, from, from_context, size, NULL, true));
    return da_sim_work_finish_context(da_sim_thread.current, false);
}

CUresult da_sim_copy_peer_async(CUdeviceptr to, CUcontext to_context, CUdeviceptr from,
                                CUcontext from_context, size_t size, CUstream stream)
{
    return copy_peer(to, to_context, from, from_context, size, stream, false);
}

static struct da_sim_side corner(CUmemorytype type, const void *memory, CUdeviceptr address,
                                 size_t x, size_t y, size_t pitch)
{
    uint64_t base = type == CU_MEMORYTYPE_HOST ? (uintptr_t)memory : address;
    return (struct da_sim_side){{base + y * pitch + x, pitch}, type, NULL};
}

static CUresult copy_2d(const CUDA_MEMCPY2D *copy, CUstream stream, bool waits)
{
    if (!copy || !copy->srcMemoryType || !copy->dstMemoryType)
        return CUDA_ERROR_INVALID_VALUE;
    if (copy->srcMemoryType == CU_MEMORYTYPE_ARRAY || copy->dstMemoryType == CU_MEMORYTYPE_ARRAY)
        return CUDA_ERROR_NOT_SUPPORTED;
    struct da_sim_side to = corner(copy->dstMemoryType, copy->dstHost, copy->dstDevice,
                                   copy->dstXInBytes, copy->dstY, copy->dstPitch);
    struct da_sim_side from = corner(copy->srcMemoryType, copy->srcHost, copy->srcDevice,
                                     copy->srcXInBytes, copy->srcY, copy->srcPitch);
    return da_sim_transfer_copy(to, from, copy->WidthInBytes, copy->Height, stream, waits);
}

CUresult da_sim_copy_2d(const CUDA_MEMCPY2D *copy)
{
    return copy_2d(copy, NULL, true);
}

CUresult da_sim_copy_2d_async(const CUDA_MEMCPY2D *copy, CUstream stream)
{
    return copy_2d(copy, stream, false);
}

#define FILL(bits, type)                                                                           \
    CUresult da_sim_set_2d_##bits(CUdeviceptr to, size_t pitch, type value, size_t width,          \
                                  size_t height)                                                   \
    {                                                                                              \
        struct da_sim_rows rows = {to, pitch};                                                     \
        return da_sim_transfer_fill(rows, value, sizeof(value), width, height, NULL, true);        \
    }                                                                                              \
    CUresult da_sim_set_2d_##bits##_async(CUdeviceptr to, size_t pitch, type value, size_t width,  \
                                          size_t height, CUstream stream)                          \
    {                                                                                              \
        struct da_sim_rows rows = {to, pitch};                                                     \
        return da_sim_transfer_fill(rows, value, sizeof(value), width, height, stream, false);     \
    }                                                                                              \
    CUresult da_sim_set_##bits(CUdeviceptr to, type value, size_t count)                           \
    {                                                                                              \
        return da_sim_set_2d_##bits(to, 0, value, count, 1);                                       \
    }                                                                                              \
    CUresult da_sim_set_##bits##_async(CUdeviceptr to, type value, size_t count, CUstream stream)  \
    {                                                                                              \
        return da_sim_set_2d_##bits##_async(to, 0, value, count, 1, stream);                       \
    }

FILL(8, unsigned char)
FILL(16, unsigned short)
FILL(32, unsigned)
