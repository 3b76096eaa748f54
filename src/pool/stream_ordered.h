/*
 * `stream-ordered` in DEVALLOC_POOL. CUDA's default pool gives its memory back at every
 * synchronisation, unless its release threshold is raised. Where the program has not set that
 * threshold, we do, and then answer for the idle memory that stays. The threshold counts live bytes
 * too, so it has to follow them. All thread-safe, and none waits for the device.
 */
#pragma once

#include "driver/driver.h"

/* Before a stream-ordered allocation on the device, which may be negative if it is not known. */
void da_stream_pool_prepare(CUdevice device);

/* After the driver has served or freed a block. A NULL `pool` is the device's current one. */
void da_stream_pool_allocated(CUdevice device, CUmemoryPool pool, uint64_t size);
void da_stream_pool_freed(CUdevice device, CUmemoryPool pool, uint64_t size);

/* cuMemPoolGetAttribute. Our threshold reads as 0, since libraries raise only one that does. */
CUresult da_stream_pool_get(CUmemoryPool pool, CUmemPool_attribute attribute, void *value);
/* cuMemPoolSetAttribute. A threshold that the program sets makes the pool the program's. */
CUresult da_stream_pool_set(CUmemoryPool pool, CUmemPool_attribute attribute, void *value);

/* The idle bytes of a device's default pool, or 0 if its threshold is not ours. */
uint64_t da_stream_pool_idle(CUdevice device);
/* Trims that pool, or with DEVALLOC_ALL_DEVICES all of ours. Returns the bytes that went back. */
uint64_t da_stream_pool_trim(CUdevice device);
