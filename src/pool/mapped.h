/*
 * The program's memory from cuMemCreate, which lasts until its last handle is released and its last
 * mapping is gone. Each function makes the driver's call of that name and keeps the account.
 * Thread-safe; no lock may be held.
 */
#pragma once

#include <cuda.h>
#include <stdint.h>

CUresult da_mapped_create(CUmemGenericAllocationHandle *handle, size_t size,
                          const CUmemAllocationProp *properties, unsigned long long flags);
CUresult da_mapped_retain(CUmemGenericAllocationHandle *handle, void *pointer);
CUresult da_mapped_release(CUmemGenericAllocationHandle handle);
CUresult da_mapped_map(CUdeviceptr pointer, size_t size, size_t offset,
                       CUmemGenericAllocationHandle handle, unsigned long long flags);
CUresult da_mapped_unmap(CUdeviceptr pointer, size_t size);
