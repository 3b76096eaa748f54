/* Managed memory, from cuMemAllocManaged. It has one flavour, 0. */
#pragma once

#include "pool/pool.h"

extern const struct da_memory_kind da_managed_memory DA_HIDDEN;

/* The pool that is to serve this request; NULL if the driver must. */
struct da_pool *da_managed_pool(unsigned flags);

/* cuStreamAttachMemAsync. `attach` is the real variant that the program asked for. */
CUresult da_managed_attach(CUresult (*attach)(CUstream, CUdeviceptr, size_t, unsigned),
                           CUstream stream, bool per_thread, CUdeviceptr pointer, size_t size,
                           unsigned flags);
