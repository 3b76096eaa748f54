/* The memory calls that differ from the driver's in more than name. */
#include "sim/runtime/runtime.h"

/* An empty allocation is a null pointer, where the driver would refuse. */
static CUresult empty(void **out)
{
    if (!out)
        return CUDA_ERROR_INVALID_VALUE;
    *out = NULL;
    return CUDA_SUCCESS;
}

CUresult da_sim_malloc(const struct da_sim_driver *driver, void **out, size_t size)
{
    return out && size ? driver->cuMemAlloc((CUdeviceptr *)out, size) : empty(out);
}

CUresult da_sim_malloc_managed(const struct da_sim_driver *driver, void **out, size_t size,
                               unsigned flags)
{
    return out && size ? driver->cuMemAllocManaged((CUdeviceptr *)out, size, flags) : empty(out);
}

CUresult da_sim_malloc_pitch(const struct da_sim_driver *driver, void **out, size_t *pitch,
                             size_t width, size_t height)
{
    if (!out || !pitch)
        return CUDA_ERROR_INVALID_VALUE;
    if (width && height)
        return driver->cuMemAllocPitch((CUdeviceptr *)out, pitch, width, height, 4);
    *pitch = 0;
    return empty(out);
}

CUresult da_sim_malloc_3d(const struct da_sim_driver *driver, struct cudaPitchedPtr *out,
                          struct cudaExtent extent)
{
    size_t rows;
    if (!out)
        return CUDA_ERROR_INVALID_VALUE;
    if (__builtin_mul_overflow(extent.height, extent.depth, &rows))
        return CUDA_ERROR_OUT_OF_MEMORY;
    TRY(da_sim_malloc_pitch(driver, &out->ptr, &out->pitch, extent.width, rows));
    out->xsize = extent.width;
    out->ysize = extent.height;
    return CUDA_SUCCESS;
}

CUresult da_sim_free(const struct da_sim_driver *driver, void *pointer)
{
    return driver->cuMemFree((uintptr_t)pointer);
}

CUresult da_sim_malloc_host(const struct da_sim_driver *driver, void **out, size_t size)
{
    return driver->cuMemHostAlloc(out, size, 0);
}

EXPORT struct cudaChannelFormatDesc cudaCreateChannelDesc(int x, int y, int z, int w,
                                                          enum cudaChannelFormatKind f)
{
    return (struct cudaChannelFormatDesc){x, y, z, w, f};
}

/* Arrays hold no data here, so only the size of a channel matters. */
static CUDA_ARRAY3D_DESCRIPTOR array_shape(const struct cudaChannelFormatDesc *channels,
                                           struct cudaExtent extent, unsigned flags)
{
    CUDA_ARRAY3D_DESCRIPTOR shape = {extent.width, extent.height, extent.depth, .Flags = flags};
    if (channels) {
        shape.NumChannels = 1U + !!channels->y + !!channels->z + !!channels->w;
        shape.Format = channels->x == 8    ? CU_AD_FORMAT_UNSIGNED_INT8
                       : channels->x == 16 ? CU_AD_FORMAT_UNSIGNED_INT16
                                           : CU_AD_FORMAT_UNSIGNED_INT32;
    }
    return shape;
}

CUresult da_sim_malloc_array_3d(const struct da_sim_driver *driver, cudaArray_t *out,
                                const struct cudaChannelFormatDesc *channels,
                                struct cudaExtent extent, unsigned flags)
{
    CUDA_ARRAY3D_DESCRIPTOR shape = array_shape(channels, extent, flags);
    return driver->cuArray3DCreate((CUarray *)out, &shape);
}

CUresult da_sim_malloc_array(const struct da_sim_driver *driver, cudaArray_t *out,
                             const struct cudaChannelFormatDesc *channels, size_t width,
                             size_t height, unsigned flags)
{
    return da_sim_malloc_array_3d(driver, out, channels, (struct cudaExtent){width, height, 0},
                                  flags);
}

CUresult da_sim_malloc_mipmap(const struct da_sim_driver *driver, cudaMipmappedArray_t *out,
                              const struct cudaChannelFormatDesc *channels,
                              struct cudaExtent extent, unsigned levels, unsigned flags)
{
    CUDA_ARRAY3D_DESCRIPTOR shape = array_shape(channels, extent, flags);
    return driver->cuMipmappedArrayCreate((CUmipmappedArray *)out, &shape, levels);
}

CUresult da_sim_free_array(const struct da_sim_driver *driver, cudaArray_t array)
{
    return array ? driver->cuArrayDestroy((CUarray)array) : CUDA_SUCCESS;
}

CUresult da_sim_free_mipmap(const struct da_sim_driver *driver, cudaMipmappedArray_t mipmap)
{
    return mipmap ? driver->cuMipmappedArrayDestroy((CUmipmappedArray)mipmap) : CUDA_SUCCESS;
}

CUresult da_sim_pointer_attributes(const struct da_sim_driver *driver,
                                   struct cudaPointerAttributes *out, const void *pointer)
{
    if (!out)
        return CUDA_ERROR_INVALID_VALUE;
    unsigned type = 0;
    unsigned managed = 0;
    CUpointer_attribute attributes[] = {
        CU_POINTER_ATTRIBUTE_MEMORY_TYPE, CU_POINTER_ATTRIBUTE_IS_MANAGED,
        CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, CU_POINTER_ATTRIBUTE_DEVICE_POINTER,
        CU_POINTER_ATTRIBUTE_HOST_POINTER};
    void *values[] = {&type, &managed, &out->device, &out->devicePointer, &out->hostPointer};
    TRY(driver->cuPointerGetAttributes(LENGTH(attributes), attributes, values, (uintptr_t)pointer));
    out->type = managed ? cudaMemoryTypeManaged : (enum cudaMemoryType)type;
    if (!type)
        *out = (struct cudaPointerAttributes){.device = cudaInvalidDeviceId};
    return CUDA_SUCCESS;
}

static CUresult describe_copy(CUDA_MEMCPY2D *copy, void *to, size_t to_pitch, const void *from,
                              size_t from_pitch, size_t width, size_t height,
                              enum cudaMemcpyKind kind)
{
    static const CUmemorytype sides[][2] = {
        [cudaMemcpyHostToHost] = {CU_MEMORYTYPE_HOST, CU_MEMORYTYPE_HOST},
        [cudaMemcpyHostToDevice] = {CU_MEMORYTYPE_HOST, CU_MEMORYTYPE_DEVICE},
        [cudaMemcpyDeviceToHost] = {CU_MEMORYTYPE_DEVICE, CU_MEMORYTYPE_HOST},
        [cudaMemcpyDeviceToDevice] = {CU_MEMORYTYPE_DEVICE, CU_MEMORYTYPE_DEVICE},
        [cudaMemcpyDefault] = {CU_MEMORYTYPE_UNIFIED, CU_MEMORYTYPE_UNIFIED},
    };
    if (kind >= LENGTH(sides))
        return (CUresult)cudaErrorInvalidMemcpyDirection;
    if (width > to_pitch || width > from_pitch)
        return (CUresult)cudaErrorInvalidPitchValue;
    *copy = (CUDA_MEMCPY2D){.srcMemoryType = sides[kind][0],
                            .srcHost = from,
                            .srcDevice = (uintptr_t)from,
                            .srcPitch = from_pitch,
                            .dstMemoryType = sides[kind][1],
                            .dstHost = to,
                            .dstDevice = (uintptr_t)to,
                            .dstPitch = to_pitch,
                            .WidthInBytes = width,
                            .Height = height};
    return CUDA_SUCCESS;
}

CUresult da_sim_copy_2d(const struct da_sim_driver *driver, void *to, size_t to_pitch,
                        const void *from, size_t from_pitch, size_t width, size_t height,
                        enum cudaMemcpyKind kind)
{
    CUDA_MEMCPY2D copy;
    TRY(describe_copy(&copy, to, to_pitch, from, from_pitch, width, height, kind));
    return driver->cuMemcpy2DUnaligned(&copy);
}

CUresult da_sim_copy_2d_async(const struct da_sim_driver *driver, void *to, size_t to_pitch,
                              const void *from, size_t from_pitch, size_t width, size_t height,
                              enum cudaMemcpyKind kind, cudaStream_t stream)
{
    CUDA_MEMCPY2D copy;
    TRY(describe_copy(&copy, to, to_pitch, from, from_pitch, width, height, kind));
    return driver->cuMemcpy2DAsync(&copy, stream);
}

CUresult da_sim_copy(const struct da_sim_driver *driver, void *to, const void *from, size_t size,
                     enum cudaMemcpyKind kind)
{
    return da_sim_copy_2d(driver, to, size, from, size, size, 1, kind);
}

CUresult da_sim_copy_async(const struct da_sim_driver *driver, void *to, const void *from,
                           size_t size, enum cudaMemcpyKind kind, cudaStream_t stream)
{
    return da_sim_copy_2d_async(driver, to, size, from, size, size, 1, kind, stream);
}

CUresult da_sim_copy_peer(const struct da_sim_driver *driver, void *to, int to_device,
                          const void *from, int from_device, size_t size)
{
    CUcontext target;
    CUcontext source;
    TRY(da_sim_primary_context(driver, to_device, &target));
    TRY(da_sim_primary_context(driver, from_device, &source));
    return driver->cuMemcpyPeer((uintptr_t)to, target, (uintptr_t)from, source, size);
}

CUresult da_sim_copy_peer_async(const struct da_sim_driver *driver, void *to, int to_device,
                                const void *from, int from_device, size_t size, cudaStream_t stream)
{
    CUcontext target;
    CUcontext source;
    TRY(da_sim_primary_context(driver, to_device, &target));
    TRY(da_sim_primary_context(driver, from_device, &source));
    return driver->cuMemcpyPeerAsync((uintptr_t)to, target, (uintptr_t)from, source, size, stream);
}

CUresult da_sim_set(const struct da_sim_driver *driver, void *to, int value, size_t size)
{
    return driver->cuMemsetD8((uintptr_t)to, (unsigned char)value, size);
}

CUresult da_sim_set_async(const struct da_sim_driver *driver, void *to, int value, size_t size,
                          cudaStream_t stream)
{
    return driver->cuMemsetD8Async((uintptr_t)to, (unsigned char)value, size, stream);
}

CUresult da_sim_set_2d(const struct da_sim_driver *driver, void *to, size_t pitch, int value,
                       size_t width, size_t height)
{
    return driver->cuMemsetD2D8((uintptr_t)to, pitch, (unsigned char)value, width, height);
}

CUresult da_sim_set_2d_async(const struct da_sim_driver *driver, void *to, size_t pitch, int value,
                             size_t width, size_t height, cudaStream_t stream)
{
    return driver->cuMemsetD2D8Async((uintptr_t)to, pitch, (unsigned char)value, width, height,
                                     stream);
}
