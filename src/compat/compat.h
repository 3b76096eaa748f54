/*
 * CUDA's calls that must be answered for a block, where the driver sees only its region. Unless it
 * says otherwise, each takes and returns what the driver's function does.
 */
#pragma once

#include "driver/current.h"

/* query.c: questions about a pointer. */
CUresult da_address_range(CUdeviceptr *base, size_t *size, CUdeviceptr pointer);
CUresult da_get_attribute(void *data, CUpointer_attribute attribute, CUdeviceptr pointer);
CUresult da_get_attributes(unsigned count, CUpointer_attribute *attributes, void **data,
                           CUdeviceptr pointer);
CUresult da_set_attribute(const void *value, CUpointer_attribute attribute, CUdeviceptr pointer);
CUresult da_host_flags(unsigned *flags, void *memory);
CUresult da_pinned_device_pointer(CUdeviceptr *out, void *memory, unsigned flags);

/* sizes.c: how much memory there is, and how long a row. Neither question waits for the device. */
CUresult da_memory_info(size_t *available, size_t *total);
CUresult da_total_memory(size_t *total, CUdevice device);
CUresult da_allocate_pitched(CUdeviceptr *pointer, size_t *pitch, size_t width, size_t height,
                             unsigned element);

/* peers.c: the current context gains or loses access to `owner`. */
CUresult da_enable_peer_access(CUcontext owner, unsigned flags);
CUresult da_disable_peer_access(CUcontext owner);
/* After an IPC handle was opened with leave to enable peer access to its device. */
void da_note_lazy_peer_access(CUdeviceptr imported);
