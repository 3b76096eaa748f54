/*
 * The hooks for pinned, managed, stream-ordered and cuMemCreate memory, in the form that
 * entry_points.h describes. cuMemFree and cuMemFreeAsync, which free several kinds, are there.
 */
#pragma once

// clang-format off

#define DA_ANSWERED_PINNED_HOOKS(ROW) \
    ROW(cuMemHostGetDevicePointer_v2, cuMemHostGetDevicePointer, 3020, 0, (CUdeviceptr *pointer, void *memory, unsigned flags), da_pinned_device_pointer(pointer, memory, flags)) \
    ROW(cuMemHostGetFlags, cuMemHostGetFlags, 2030, 0, (unsigned *flags, void *memory), da_host_flags(flags, memory))

#define DA_PINNED_HOOKS(ROW) \
    ROW(cuMemAllocHost_v2, cuMemAllocHost, 3020, 0, (void **pointer, size_t size)) \
    ROW(cuMemHostAlloc, cuMemHostAlloc, 2020, 0, (void **pointer, size_t size, unsigned flags)) \
    ROW(cuMemFreeHost, cuMemFreeHost, 2000, 0, (void *pointer)) \
    DA_ANSWERED_PINNED_HOOKS(ROW)

#define DA_ATTACHERS(ROW) \
    ROW(cuStreamAttachMemAsync, cuStreamAttachMemAsync, 6000, 0, (CUstream stream, CUdeviceptr pointer, size_t size, unsigned flags)) \
    ROW(cuStreamAttachMemAsync_ptsz, cuStreamAttachMemAsync, 7000, 1, (CUstream stream, CUdeviceptr pointer, size_t size, unsigned flags))

/* These rows end with the destination, and with the arguments after the range. */
#define DA_PREFETCHERS(ROW) \
    ROW(cuMemPrefetchAsync, cuMemPrefetchAsync, 8000, 0, (CUdeviceptr pointer, size_t size, CUdevice device, CUstream stream), da_location_of(device), device, stream) \
    ROW(cuMemPrefetchAsync_ptsz, cuMemPrefetchAsync, 8000, 1, (CUdeviceptr pointer, size_t size, CUdevice device, CUstream stream), da_location_of(device), device, stream) \
    ROW(cuMemPrefetchAsync_v2, cuMemPrefetchAsync, 12020, 0, (CUdeviceptr pointer, size_t size, CUmemLocation location, unsigned flags, CUstream stream), location, location, flags, stream) \
    ROW(cuMemPrefetchAsync_v2_ptsz, cuMemPrefetchAsync, 12020, 1, (CUdeviceptr pointer, size_t size, CUmemLocation location, unsigned flags, CUstream stream), location, location, flags, stream)

/* These rows end with our function, and with the destinations. */
#define DA_RANGE_BATCHES(ROW) \
    ROW(cuMemPrefetchBatchAsync, cuMemPrefetchBatchAsync, 13000, 0, (CUdeviceptr *pointers, size_t *sizes, size_t count, CUmemLocation *locations, size_t *firsts, size_t location_count, unsigned long long flags, CUstream stream), da_prefetch_batch, locations, firsts, location_count) \
    ROW(cuMemPrefetchBatchAsync_ptsz, cuMemPrefetchBatchAsync, 13000, 1, (CUdeviceptr *pointers, size_t *sizes, size_t count, CUmemLocation *locations, size_t *firsts, size_t location_count, unsigned long long flags, CUstream stream), da_prefetch_batch, locations, firsts, location_count) \
    ROW(cuMemDiscardBatchAsync, cuMemDiscardBatchAsync, 13000, 0, (CUdeviceptr *pointers, size_t *sizes, size_t count, unsigned long long flags, CUstream stream), da_discard_batch, NULL, NULL, 0) \
    ROW(cuMemDiscardBatchAsync_ptsz, cuMemDiscardBatchAsync, 13000, 1, (CUdeviceptr *pointers, size_t *sizes, size_t count, unsigned long long flags, CUstream stream), da_discard_batch, NULL, NULL, 0) \
    ROW(cuMemDiscardAndPrefetchBatchAsync, cuMemDiscardAndPrefetchBatchAsync, 13000, 0, (CUdeviceptr *pointers, size_t *sizes, size_t count, CUmemLocation *locations, size_t *firsts, size_t location_count, unsigned long long flags, CUstream stream), da_discard_and_prefetch_batch, locations, firsts, location_count) \
    ROW(cuMemDiscardAndPrefetchBatchAsync_ptsz, cuMemDiscardAndPrefetchBatchAsync, 13000, 1, (CUdeviceptr *pointers, size_t *sizes, size_t count, CUmemLocation *locations, size_t *firsts, size_t location_count, unsigned long long flags, CUstream stream), da_discard_and_prefetch_batch, locations, firsts, location_count)

#define DA_ANSWERED_MANAGED_HOOKS(ROW) \
    ROW(cuMemAdvise, cuMemAdvise, 8000, 0, (CUdeviceptr pointer, size_t size, CUmem_advise advice, CUdevice device), da_advise(pointer, size, advice, da_location_of(device), true)) \
    ROW(cuMemAdvise_v2, cuMemAdvise, 12020, 0, (CUdeviceptr pointer, size_t size, CUmem_advise advice, CUmemLocation location), da_advise(pointer, size, advice, location, false)) \
    ROW(cuMemRangeGetAttribute, cuMemRangeGetAttribute, 8000, 0, (void *data, size_t room, CUmem_range_attribute attribute, CUdeviceptr pointer, size_t size), da_range_attribute(data, room, attribute, pointer, size)) \
    ROW(cuMemRangeGetAttributes, cuMemRangeGetAttributes, 8000, 0, (void **data, size_t *rooms, CUmem_range_attribute *attributes, size_t count, CUdeviceptr pointer, size_t size), da_range_attributes(data, rooms, attributes, count, pointer, size))

#define DA_MANAGED_HOOKS(ROW) \
    ROW(cuMemAllocManaged, cuMemAllocManaged, 6000, 0, (CUdeviceptr *pointer, size_t size, unsigned flags)) \
    DA_ATTACHERS(ROW) DA_PREFETCHERS(ROW) DA_RANGE_BATCHES(ROW) \
    DA_ANSWERED_MANAGED_HOOKS(ROW)

/* These rows end with their arguments and their pool, and their hooks are generated. */
#define DA_STREAM_ORDERED_HOOKS(ROW) \
    ROW(cuMemAllocAsync, cuMemAllocAsync, 11020, 0, (CUdeviceptr *pointer, size_t size, CUstream stream), (pointer, size, stream), NULL) \
    ROW(cuMemAllocAsync_ptsz, cuMemAllocAsync, 11020, 1, (CUdeviceptr *pointer, size_t size, CUstream stream), (pointer, size, stream), NULL) \
    ROW(cuMemAllocFromPoolAsync, cuMemAllocFromPoolAsync, 11020, 0, (CUdeviceptr *pointer, size_t size, void *pool, CUstream stream), (pointer, size, pool, stream), pool) \
    ROW(cuMemAllocFromPoolAsync_ptsz, cuMemAllocFromPoolAsync, 11020, 1, (CUdeviceptr *pointer, size_t size, void *pool, CUstream stream), (pointer, size, pool, stream), pool)

/* Calls that a budget has to follow. These rows end with the call that answers them. */
#define DA_BUDGETED_HOOKS(ROW) \
    ROW(cuMemPoolCreate, cuMemPoolCreate, 11020, 0, (CUmemoryPool *pool, const CUmemPoolProps *properties), da_driver_pool_create(pool, properties)) \
    ROW(cuMemPoolDestroy, cuMemPoolDestroy, 11020, 0, (CUmemoryPool pool), da_driver_pool_destroy(pool)) \
    ROW(cuArrayCreate_v2, cuArrayCreate, 3020, 0, (CUarray *array, const CUDA_ARRAY_DESCRIPTOR *shape), da_array_create(array, shape)) \
    ROW(cuArray3DCreate_v2, cuArray3DCreate, 3020, 0, (CUarray *array, const CUDA_ARRAY3D_DESCRIPTOR *shape), da_array_3d_create(array, shape)) \
    ROW(cuMipmappedArrayCreate, cuMipmappedArrayCreate, 5000, 0, (CUmipmappedArray *array, const CUDA_ARRAY3D_DESCRIPTOR *shape, unsigned levels), da_mipmapped_array_create(array, shape, levels)) \
    ROW(cuArrayDestroy, cuArrayDestroy, 2000, 0, (CUarray array), da_array_destroy(array)) \
    ROW(cuMipmappedArrayDestroy, cuMipmappedArrayDestroy, 5000, 0, (CUmipmappedArray array), da_mipmapped_array_destroy(array))

#define DA_MAPPED_HOOKS(ROW) \
    ROW(cuMemCreate, cuMemCreate, 10020, 0, (CUmemGenericAllocationHandle *handle, size_t size, const CUmemAllocationProp *properties, unsigned long long flags)) \
    ROW(cuMemRetainAllocationHandle, cuMemRetainAllocationHandle, 11000, 0, (CUmemGenericAllocationHandle *handle, void *pointer)) \
    ROW(cuMemRelease, cuMemRelease, 10020, 0, (CUmemGenericAllocationHandle handle)) \
    ROW(cuMemMap, cuMemMap, 10020, 0, (CUdeviceptr pointer, size_t size, size_t offset, CUmemGenericAllocationHandle handle, unsigned long long flags)) \
    ROW(cuMemUnmap, cuMemUnmap, 10020, 0, (CUdeviceptr pointer, size_t size))

// clang-format on
