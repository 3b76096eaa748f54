/*
 * Every driver function that devalloc hooks or calls. The exports, the answers to dlsym and
 * cuGetProcAddress, and the table of real functions are all made from these lists.
 *
 * A hook's row is ROW(symbol, name, since, stream, parameters...): cuGetProcAddress gives `symbol`
 * for `name` from version `since` until the next row of that name. `stream` is 1 for the variant
 * whose default stream is per-thread. Types that older headers lack are written as void pointers.
 */
#pragma once

#include "driver/kind_entry_points.h"

/* The newest headers that these lists were checked against. */
#define DA_KNOWN_VERSION 13050

// clang-format off

/* These rows end with the call that answers them, and their hooks are generated. */
#define DA_ANSWERED_HOOKS(ROW) \
    ROW(cuMemAllocPitch_v2, cuMemAllocPitch, 3020, 0, (CUdeviceptr *pointer, size_t *pitch, size_t width, size_t height, unsigned element), da_allocate_pitched(pointer, pitch, width, height, element)) \
    ROW(cuMemFreeAsync_ptsz, cuMemFreeAsync, 11020, 1, (CUdeviceptr pointer, CUstream stream), da_free_async(da_driver.cuMemFreeAsync_ptsz, pointer, stream, true)) \
    ROW(cuMemGetInfo_v2, cuMemGetInfo, 3020, 0, (size_t *available, size_t *total), da_memory_info(available, total)) \
    ROW(cuDeviceTotalMem_v2, cuDeviceTotalMem, 3020, 0, (size_t *total, CUdevice device), da_total_memory(total, device)) \
    ROW(cuMemGetAddressRange_v2, cuMemGetAddressRange, 3020, 0, (CUdeviceptr *base, size_t *size, CUdeviceptr pointer), da_address_range(base, size, pointer)) \
    ROW(cuPointerGetAttribute, cuPointerGetAttribute, 4000, 0, (void *data, CUpointer_attribute attribute, CUdeviceptr pointer), da_get_attribute(data, attribute, pointer)) \
    ROW(cuPointerGetAttributes, cuPointerGetAttributes, 7000, 0, (unsigned count, CUpointer_attribute *attributes, void **data, CUdeviceptr pointer), da_get_attributes(count, attributes, data, pointer)) \
    ROW(cuPointerSetAttribute, cuPointerSetAttribute, 6000, 0, (const void *value, CUpointer_attribute attribute, CUdeviceptr pointer), da_set_attribute(value, attribute, pointer)) \
    ROW(cuIpcGetMemHandle, cuIpcGetMemHandle, 4010, 0, (CUipcMemHandle *handle, CUdeviceptr pointer), da_ipc_export(handle, pointer)) \
    ROW(cuIpcOpenMemHandle, cuIpcOpenMemHandle, 4010, 0, (CUdeviceptr *pointer, CUipcMemHandle handle, unsigned flags), da_ipc_open(da_driver.cuIpcOpenMemHandle, pointer, handle, flags)) \
    ROW(cuIpcOpenMemHandle_v2, cuIpcOpenMemHandle, 11000, 0, (CUdeviceptr *pointer, CUipcMemHandle handle, unsigned flags), da_ipc_open(da_driver.cuIpcOpenMemHandle_v2, pointer, handle, flags)) \
    ROW(cuIpcCloseMemHandle, cuIpcCloseMemHandle, 4010, 0, (CUdeviceptr pointer), da_ipc_close(pointer)) \
    ROW(cuDevicePrimaryCtxRelease, cuDevicePrimaryCtxRelease, 7000, 0, (CUdevice device), da_primary_release(da_driver.cuDevicePrimaryCtxRelease, device)) \
    ROW(cuDevicePrimaryCtxRelease_v2, cuDevicePrimaryCtxRelease, 11000, 0, (CUdevice device), da_primary_release(da_driver.cuDevicePrimaryCtxRelease_v2, device)) \
    ROW(cuDevicePrimaryCtxReset, cuDevicePrimaryCtxReset, 7000, 0, (CUdevice device), da_primary_reset(da_driver.cuDevicePrimaryCtxReset, device)) \
    ROW(cuDevicePrimaryCtxReset_v2, cuDevicePrimaryCtxReset, 11000, 0, (CUdevice device), da_primary_reset(da_driver.cuDevicePrimaryCtxReset_v2, device)) \
    ROW(cuCtxDestroy, cuCtxDestroy, 2000, 0, (CUcontext context), da_context_destroy(da_driver.cuCtxDestroy, context)) \
    ROW(cuCtxDestroy_v2, cuCtxDestroy, 4000, 0, (CUcontext context), da_context_destroy(da_driver.cuCtxDestroy_v2, context)) \
    ROW(cuCtxAttach, cuCtxAttach, 2000, 0, (CUcontext *context, unsigned flags), da_context_attach(context, flags)) \
    ROW(cuCtxDetach, cuCtxDetach, 2000, 0, (CUcontext context), da_context_detach(context)) \
    ROW(cuStreamCreate, cuStreamCreate, 2000, 0, (CUstream *stream, unsigned flags), (da_note_stream(flags), da_driver.cuStreamCreate(stream, flags))) \
    ROW(cuStreamCreateWithPriority, cuStreamCreateWithPriority, 5050, 0, (CUstream *stream, unsigned flags, int priority), (da_note_stream(flags), da_driver.cuStreamCreateWithPriority(stream, flags, priority))) \
    ROW(cuMemPoolGetAttribute, cuMemPoolGetAttribute, 11020, 0, (CUmemoryPool pool, CUmemPool_attribute attribute, void *value), da_stream_pool_get(pool, attribute, value)) \
    ROW(cuMemPoolSetAttribute, cuMemPoolSetAttribute, 11020, 0, (CUmemoryPool pool, CUmemPool_attribute attribute, void *value), da_stream_pool_set(pool, attribute, value)) \
    ROW(cuGreenCtxDestroy, cuGreenCtxDestroy, 12040, 0, (CUgreenCtx green), da_green_destroy(green)) \
    ROW(cuCtxEnablePeerAccess, cuCtxEnablePeerAccess, 4000, 0, (CUcontext peer, unsigned flags), da_enable_peer_access(peer, flags)) \
    ROW(cuCtxDisablePeerAccess, cuCtxDisablePeerAccess, 4000, 0, (CUcontext peer), da_disable_peer_access(peer))

/* Hooks that are written out in src/shim. */
#define DA_WRITTEN_HOOKS(ROW) \
    ROW(cuGetProcAddress, cuGetProcAddress, 11030, 0, (const char *name, void **function, int version, cuuint64_t flags)) \
    ROW(cuGetProcAddress_v2, cuGetProcAddress, 12000, 0, (const char *name, void **function, int version, cuuint64_t flags, void *status)) \
    ROW(cuMemAlloc_v2, cuMemAlloc, 3020, 0, (CUdeviceptr *pointer, size_t size)) \
    ROW(cuMemFree_v2, cuMemFree, 3020, 0, (CUdeviceptr pointer)) \
    ROW(cuMemFreeAsync, cuMemFreeAsync, 11020, 0, (CUdeviceptr pointer, CUstream stream)) \
    ROW(cuDevicePrimaryCtxRetain, cuDevicePrimaryCtxRetain, 7000, 0, (CUcontext *context, CUdevice device)) \
    ROW(cuGreenCtxCreate, cuGreenCtxCreate, 12040, 0, (CUgreenCtx *green, void *resources, CUdevice device, unsigned flags))

/* These rows end with their arguments, and their hooks are generated. */

/* Calls that make a context on `device`. */
#define DA_CONTEXT_CREATORS(ROW) \
    ROW(cuCtxCreate_v2, cuCtxCreate, 3020, 0, (CUcontext *context, unsigned flags, CUdevice device), (context, flags, device)) \
    ROW(cuCtxCreate_v3, cuCtxCreate, 11040, 0, (CUcontext *context, void *affinity, int count, unsigned flags, CUdevice device), (context, affinity, count, flags, device)) \
    ROW(cuCtxCreate_v4, cuCtxCreate, 12050, 0, (CUcontext *context, void *parameters, unsigned flags, CUdevice device), (context, parameters, flags, device))

/* Calls that open a capture on `stream`. The last column is its mode; the CIG calls document none. */
#define DA_CAPTURE_OPENERS(ROW) \
    ROW(cuStreamBeginCapture, cuStreamBeginCapture, 10000, 0, (CUstream stream), (stream), CU_STREAM_CAPTURE_MODE_GLOBAL) \
    ROW(cuStreamBeginCapture_ptsz, cuStreamBeginCapture, 10000, 1, (CUstream stream), (stream), CU_STREAM_CAPTURE_MODE_GLOBAL) \
    ROW(cuStreamBeginCapture_v2, cuStreamBeginCapture, 10010, 0, (CUstream stream, int mode), (stream, mode), mode) \
    ROW(cuStreamBeginCapture_v2_ptsz, cuStreamBeginCapture, 10010, 1, (CUstream stream, int mode), (stream, mode), mode) \
    ROW(cuStreamBeginCaptureToGraph, cuStreamBeginCaptureToGraph, 12030, 0, (CUstream stream, CUgraph graph, const void *nodes, const void *edges, size_t count, int mode), (stream, graph, nodes, edges, count, mode), mode) \
    ROW(cuStreamBeginCaptureToGraph_ptsz, cuStreamBeginCaptureToGraph, 12030, 1, (CUstream stream, CUgraph graph, const void *nodes, const void *edges, size_t count, int mode), (stream, graph, nodes, edges, count, mode), mode) \
    ROW(cuStreamBeginCaptureToCig, cuStreamBeginCaptureToCig, 13010, 0, (CUstream stream, void *parameters), (stream, parameters), CU_STREAM_CAPTURE_MODE_THREAD_LOCAL) \
    ROW(cuStreamBeginCaptureToCig_ptsz, cuStreamBeginCaptureToCig, 13010, 1, (CUstream stream, void *parameters), (stream, parameters), CU_STREAM_CAPTURE_MODE_THREAD_LOCAL) \
    ROW(cuStreamBeginRecaptureToGraph, cuStreamBeginRecaptureToGraph, 13030, 0, (CUstream stream, int mode, CUgraph graph, void *callback, void *user), (stream, mode, graph, callback, user), mode) \
    ROW(cuStreamBeginRecaptureToGraph_ptsz, cuStreamBeginRecaptureToGraph, 13030, 1, (CUstream stream, int mode, CUgraph graph, void *callback, void *user), (stream, mode, graph, callback, user), mode)

/* Calls by which `stream` can join a capture. */
#define DA_CAPTURE_JOINERS(ROW) \
    ROW(cuStreamWaitEvent, cuStreamWaitEvent, 3020, 0, (CUstream stream, CUevent event, unsigned flags), (stream, event, flags)) \
    ROW(cuStreamWaitEvent_ptsz, cuStreamWaitEvent, 7000, 1, (CUstream stream, CUevent event, unsigned flags), (stream, event, flags))

/* Calls that can end a capture on `stream`. */
#define DA_CAPTURE_CLOSERS(ROW) \
    ROW(cuStreamEndCapture, cuStreamEndCapture, 10000, 0, (CUstream stream, CUgraph *graph), (stream, graph)) \
    ROW(cuStreamEndCapture_ptsz, cuStreamEndCapture, 10000, 1, (CUstream stream, CUgraph *graph), (stream, graph)) \
    ROW(cuStreamEndCaptureToCig, cuStreamEndCaptureToCig, 13010, 0, (CUstream stream), (stream)) \
    ROW(cuStreamEndCaptureToCig_ptsz, cuStreamEndCaptureToCig, 13010, 1, (CUstream stream), (stream)) \
    ROW(cuStreamDestroy, cuStreamDestroy, 2000, 0, (CUstream stream), (stream)) \
    ROW(cuStreamDestroy_v2, cuStreamDestroy, 4000, 0, (CUstream stream), (stream))

/* The driver serves these. When one runs out of memory we trim, and it is tried again. */
#define DA_OTHER_ALLOCATORS(ROW) \
    ROW(cuModuleLoad, cuModuleLoad, 2000, 0, (void *module, const char *path), (module, path)) \
    ROW(cuModuleLoadData, cuModuleLoadData, 2000, 0, (void *module, const void *image), (module, image)) \
    ROW(cuModuleLoadDataEx, cuModuleLoadDataEx, 2010, 0, (void *module, const void *image, unsigned count, void *options, void *values), (module, image, count, options, values)) \
    ROW(cuModuleLoadFatBinary, cuModuleLoadFatBinary, 2000, 0, (void *module, const void *image), (module, image)) \
    ROW(cuModuleGetFunction, cuModuleGetFunction, 2000, 0, (void *function, void *module, const char *name), (function, module, name)) \
    ROW(cuLibraryLoadData, cuLibraryLoadData, 12000, 0, (void *library, const void *code, void *jit, void *jit_values, unsigned jit_count, void *options, void *values, unsigned count), (library, code, jit, jit_values, jit_count, options, values, count)) \
    ROW(cuLibraryLoadFromFile, cuLibraryLoadFromFile, 12000, 0, (void *library, const char *path, void *jit, void *jit_values, unsigned jit_count, void *options, void *values, unsigned count), (library, path, jit, jit_values, jit_count, options, values, count)) \
    ROW(cuLibraryGetModule, cuLibraryGetModule, 12000, 0, (void *module, void *library), (module, library)) \
    ROW(cuKernelGetFunction, cuKernelGetFunction, 12000, 0, (void *function, void *kernel), (function, kernel)) \
    ROW(cuModuleGetGlobal_v2, cuModuleGetGlobal, 3020, 0, (CUdeviceptr *pointer, size_t *size, void *module, const char *name), (pointer, size, module, name)) \
    ROW(cuLibraryGetGlobal, cuLibraryGetGlobal, 12000, 0, (CUdeviceptr *pointer, size_t *size, void *library, const char *name), (pointer, size, library, name)) \
    ROW(cuFuncLoad, cuFuncLoad, 12040, 0, (void *function), (function)) \
    ROW(cuLaunchKernel, cuLaunchKernel, 4000, 0, (void *function, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by, unsigned bz, unsigned shared, CUstream stream, void **arguments, void **extra), (function, gx, gy, gz, bx, by, bz, shared, stream, arguments, extra)) \
    ROW(cuLaunchKernel_ptsz, cuLaunchKernel, 7000, 1, (void *function, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by, unsigned bz, unsigned shared, CUstream stream, void **arguments, void **extra), (function, gx, gy, gz, bx, by, bz, shared, stream, arguments, extra)) \
    ROW(cuLaunchCooperativeKernel, cuLaunchCooperativeKernel, 9000, 0, (void *function, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by, unsigned bz, unsigned shared, CUstream stream, void **arguments), (function, gx, gy, gz, bx, by, bz, shared, stream, arguments)) \
    ROW(cuLaunchCooperativeKernel_ptsz, cuLaunchCooperativeKernel, 9000, 1, (void *function, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by, unsigned bz, unsigned shared, CUstream stream, void **arguments), (function, gx, gy, gz, bx, by, bz, shared, stream, arguments)) \
    ROW(cuLaunchKernelEx, cuLaunchKernelEx, 11060, 0, (const void *shape, void *function, void **arguments, void **extra), (shape, function, arguments, extra)) \
    ROW(cuLaunchKernelEx_ptsz, cuLaunchKernelEx, 11060, 1, (const void *shape, void *function, void **arguments, void **extra), (shape, function, arguments, extra)) \
    ROW(cuGraphInstantiate, cuGraphInstantiate, 10000, 0, (void *executable, CUgraph graph, void *node, char *log, size_t size), (executable, graph, node, log, size)) \
    ROW(cuGraphInstantiate_v2, cuGraphInstantiate, 11000, 0, (void *executable, CUgraph graph, void *node, char *log, size_t size), (executable, graph, node, log, size)) \
    ROW(cuGraphInstantiateWithFlags, cuGraphInstantiateWithFlags, 11040, 0, (void *executable, CUgraph graph, unsigned long long flags), (executable, graph, flags)) \
    ROW(cuCtxSetLimit, cuCtxSetLimit, 3010, 0, (int limit, size_t value), (limit, value))

/* The same, for the calls in which a graph can take its memory. */
#define DA_GRAPH_UPLOADERS(ROW) \
    ROW(cuGraphInstantiateWithParams, cuGraphInstantiateWithParams, 12000, 0, (void *executable, CUgraph graph, void *parameters), (executable, graph, parameters)) \
    ROW(cuGraphInstantiateWithParams_ptsz, cuGraphInstantiateWithParams, 12000, 1, (void *executable, CUgraph graph, void *parameters), (executable, graph, parameters)) \
    ROW(cuGraphUpload, cuGraphUpload, 11010, 0, (void *executable, CUstream stream), (executable, stream)) \
    ROW(cuGraphUpload_ptsz, cuGraphUpload, 11010, 1, (void *executable, CUstream stream), (executable, stream)) \
    ROW(cuGraphLaunch, cuGraphLaunch, 10000, 0, (void *executable, CUstream stream), (executable, stream)) \
    ROW(cuGraphLaunch_ptsz, cuGraphLaunch, 10000, 1, (void *executable, CUstream stream), (executable, stream))

/* Missing a variant of one of these could change a program's results. */
#define DA_ESSENTIAL_HOOKS(ROW) DA_ANSWERED_HOOKS(ROW) DA_WRITTEN_HOOKS(ROW) DA_CAPTURE_OPENERS(ROW) DA_CAPTURE_JOINERS(ROW) DA_CAPTURE_CLOSERS(ROW)
/* Missing one of these would cost only a count or a second try. */
#define DA_OPTIONAL_HOOKS(ROW) DA_CONTEXT_CREATORS(ROW) DA_STREAM_ORDERED_HOOKS(ROW) DA_MAPPED_HOOKS(ROW) DA_BUDGETED_HOOKS(ROW) DA_OTHER_ALLOCATORS(ROW) DA_GRAPH_UPLOADERS(ROW)
/* The pinned and the managed hooks are essential once their kind is pooled. */
#define DA_HOOKS(ROW) DA_ESSENTIAL_HOOKS(ROW) DA_PINNED_HOOKS(ROW) DA_MANAGED_HOOKS(ROW) DA_OPTIONAL_HOOKS(ROW)

/* ROW(name, since): variants of hooked names from CUDA's 32-bit days, which we leave alone. */
#define DA_UNHOOKED_VARIANTS(ROW) \
    ROW(cuMemAlloc, 2000) \
    ROW(cuMemAllocPitch, 2000) \
    ROW(cuMemAllocHost, 2000) \
    ROW(cuMemFree, 2000) \
    ROW(cuMemGetInfo, 2000) \
    ROW(cuDeviceTotalMem, 2000) \
    ROW(cuMemGetAddressRange, 2000) \
    ROW(cuModuleGetGlobal, 2000) \
    ROW(cuMemHostGetDevicePointer, 2020) \
    ROW(cuArrayCreate, 2000) \
    ROW(cuArray3DCreate, 2000) \
    ROW(cuCtxCreate, 2000)

/* ROW(symbol, parameters): what we call and do not hook. */
#define DA_DRIVER_CALLS(ROW) \
    ROW(cuCtxGetCurrent, (CUcontext *context)) \
    ROW(cuCtxGetDevice, (CUdevice *device)) \
    ROW(cuCtxPushCurrent_v2, (CUcontext context)) \
    ROW(cuCtxPopCurrent_v2, (CUcontext *context)) \
    ROW(cuCtxSynchronize, (void)) \
    ROW(cuCtxRecordEvent, (CUcontext context, CUevent event)) \
    ROW(cuCtxFromGreenCtx, (CUcontext *context, CUgreenCtx green)) \
    ROW(cuCtxGetFlags, (unsigned *flags)) \
    ROW(cuCtxSetFlags, (unsigned flags)) \
    ROW(cuDeviceCanAccessPeer, (int *can, CUdevice visitor, CUdevice owner)) \
    ROW(cuMemGetAllocationGranularity, (size_t *granularity, const CUmemAllocationProp *properties, CUmemAllocationGranularity_flags option)) \
    ROW(cuMemAddressReserve, (CUdeviceptr *pointer, size_t size, size_t alignment, CUdeviceptr hint, unsigned long long flags)) \
    ROW(cuMemAddressFree, (CUdeviceptr pointer, size_t size)) \
    ROW(cuMemSetAccess, (CUdeviceptr pointer, size_t size, const CUmemAccessDesc *grants, size_t count)) \
    ROW(cuInit, (unsigned flags)) \
    ROW(cuDriverGetVersion, (int *version)) \
    ROW(cuDeviceGetCount, (int *count)) \
    ROW(cuDeviceGetUuid_v2, (CUuuid *uuid, CUdevice device)) \
    ROW(cuDeviceGetAttribute, (int *value, CUdevice_attribute attribute, CUdevice device)) \
    ROW(cuDevicePrimaryCtxGetState, (CUdevice device, unsigned *flags, int *active)) \
    ROW(cuEventCreate, (CUevent *event, unsigned flags)) \
    ROW(cuEventRecord, (CUevent event, CUstream stream)) \
    ROW(cuEventQuery, (CUevent event)) \
    ROW(cuEventSynchronize, (CUevent event)) \
    ROW(cuDeviceGetDefaultMemPool, (CUmemoryPool *pool, CUdevice device)) \
    ROW(cuDeviceGetMemPool, (CUmemoryPool *pool, CUdevice device)) \
    ROW(cuDeviceGetGraphMemAttribute, (CUdevice device, CUgraphMem_attribute attribute, void *value)) \
    ROW(cuDeviceGraphMemTrim, (CUdevice device)) \
    ROW(cuMemPoolTrimTo, (CUmemoryPool pool, size_t keep)) \
    ROW(cuStreamQuery, (CUstream stream)) \
    ROW(cuStreamSynchronize, (CUstream stream)) \
    ROW(cuStreamGetCtx, (CUstream stream, CUcontext *context)) \
    ROW(cuStreamGetGreenCtx, (CUstream stream, CUgreenCtx *green)) \
    ROW(cuThreadExchangeStreamCaptureMode, (CUstreamCaptureMode *mode)) \
    ROW(cuStreamIsCapturing, (CUstream stream, CUstreamCaptureStatus *status)) \
    ROW(cuMemsetD8Async, (CUdeviceptr pointer, unsigned char value, size_t size, CUstream stream)) \
    ROW(cuMemcpyDtoHAsync_v2, (void *to, CUdeviceptr from, size_t size, CUstream stream))

// clang-format on
