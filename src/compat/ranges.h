/*
 * The calls that take a range of managed memory. The driver rounds a range out to whole pages and
 * sees only regions, so these keep each call inside its block.
 */
#pragma once

#include "driver/driver.h"

/* The first variants name a device, or CU_DEVICE_CPU, where the later ones take a location. */
CUmemLocation da_location_of(CUdevice device);

/* cuStreamAttachMemAsync. `attach` is the real variant that the program asked for. */
CUresult da_managed_attach(CUresult (*attach)(CUstream, CUdeviceptr, size_t, unsigned),
                           CUstream stream, bool per_thread, CUdeviceptr pointer, size_t size,
                           unsigned flags);

/* cuMemAdvise. `first_variant` says which the program called. */
CUresult da_advise(CUdeviceptr pointer, size_t size, CUmem_advise advice, CUmemLocation location,
                   bool first_variant);

/* Before a prefetch: `pointer`, or one that the driver refuses if the range leaves its block. */
CUdeviceptr da_range_for_driver(CUdeviceptr pointer, size_t size);
/* After a prefetch: notes it if it succeeded, and returns `result`. */
CUresult da_prefetched(CUresult result, CUdeviceptr pointer, size_t size, CUmemLocation location);

/* The arguments of the batch calls. A discard has no destinations. */
struct da_range_batch {
    CUdeviceptr *pointers;
    size_t *sizes;
    size_t count;
    CUmemLocation *locations;
    size_t *firsts;
    size_t location_count;
    unsigned long long flags;
    CUstream stream;
    bool per_thread;
};

CUresult da_prefetch_batch(const struct da_range_batch *batch);
CUresult da_discard_batch(const struct da_range_batch *batch);
CUresult da_discard_and_prefetch_batch(const struct da_range_batch *batch);

CUresult da_range_attribute(void *data, size_t room, CUmem_range_attribute attribute,
                            CUdeviceptr pointer, size_t size);
CUresult da_range_attributes(void **data, size_t *rooms, CUmem_range_attribute *attributes,
                             size_t count, CUdeviceptr pointer, size_t size);
