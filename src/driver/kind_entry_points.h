/*
 * The hooks for pinned, managed, stream-ordered and cuMemCreate memory, in the form that
 * entry_points.h describes. cuMemFree and cuMemFreeAsync, which free several kinds, are there.
 */
#ifndef DEVALLOC_DRIVER_KIND_ENTRY_POINTS_H
#define DEVALLOC_DRIVER_KIND_ENTRY_POINTS_H

// clang-format off

#define DA_PINNED_HOOKS(ROW) \
    ROW(cuMemAllocHost_v2, cuMemAllocHost, 3020, 0, (void **pointer, size_t size)) \
    ROW(cuMemHostAlloc, cuMemHostAlloc, 2020, 0, (void **pointer, size_t size, unsigned flags)) \
    ROW(cuMemFreeHost, cuMemFreeHost, 2000, 0, (void *pointer))

#define DA_MANAGED_HOOKS(ROW) \
    ROW(cuMemAllocManaged, cuMemAllocManaged, 6000, 0, (CUdeviceptr *pointer, size_t size, unsigned flags))

/* These rows end with their arguments, and their hooks are generated. */
#define DA_STREAM_ORDERED_HOOKS(ROW) \
    ROW(cuMemAllocAsync, cuMemAllocAsync, 11020, 0, (CUdeviceptr *pointer, size_t size, CUstream stream), (pointer, size, stream)) \
    ROW(cuMemAllocAsync_ptsz, cuMemAllocAsync, 11020, 1, (CUdeviceptr *pointer, size_t size, CUstream stream), (pointer, size, stream)) \
    ROW(cuMemAllocFromPoolAsync, cuMemAllocFromPoolAsync, 11020, 0, (CUdeviceptr *pointer, size_t size, void *pool, CUstream stream), (pointer, size, pool, stream)) \
    ROW(cuMemAllocFromPoolAsync_ptsz, cuMemAllocFromPoolAsync, 11020, 1, (CUdeviceptr *pointer, size_t size, void *pool, CUstream stream), (pointer, size, pool, stream))

#define DA_MAPPED_HOOKS(ROW) \
    ROW(cuMemCreate, cuMemCreate, 10020, 0, (CUmemGenericAllocationHandle *handle, size_t size, const CUmemAllocationProp *properties, unsigned long long flags)) \
    ROW(cuMemRetainAllocationHandle, cuMemRetainAllocationHandle, 11000, 0, (CUmemGenericAllocationHandle *handle, void *pointer)) \
    ROW(cuMemRelease, cuMemRelease, 10020, 0, (CUmemGenericAllocationHandle handle)) \
    ROW(cuMemMap, cuMemMap, 10020, 0, (CUdeviceptr pointer, size_t size, size_t offset, CUmemGenericAllocationHandle handle, unsigned long long flags)) \
    ROW(cuMemUnmap, cuMemUnmap, 10020, 0, (CUdeviceptr pointer, size_t size))

#define DA_KIND_HOOKS(ROW) DA_PINNED_HOOKS(ROW) DA_MANAGED_HOOKS(ROW) DA_STREAM_ORDERED_HOOKS(ROW) DA_MAPPED_HOOKS(ROW)

// clang-format on

#endif
