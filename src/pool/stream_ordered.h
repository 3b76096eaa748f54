/*
 * `stream-ordered` in DEVALLOC_POOL. CUDA's default pool gives its memory back at every
 * synchronisation, unless its release threshold is raised. We raise it where the program has not
 * set it, and then answer for the idle memory that stays. All thread-safe, and none waits for the
 * device.
 */
#pragma once

#include "driver/driver.h"

/* Before a stream-ordered allocation on the device, which may be negative if it is not known. */
void da_stream_pool_prepare(CUdevice device);

/* cuMemPoolSetAttribute. A threshold that the program sets makes the pool the program's. */
CUresult da_stream_pool_set(CUmemoryPool pool, CUmemPool_attribute attribute, void *value);

/* The idle bytes of a device's default pool, or 0 if its threshold is not ours. */
uint64_t da_stream_pool_idle(CUdevice device);
/* Trims that pool, or with DEVALLOC_ALL_DEVICES all of ours. Returns the bytes that went back. */
uint64_t da_stream_pool_trim(CUdevice device);
