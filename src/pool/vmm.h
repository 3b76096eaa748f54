/* The pager over CUDA's virtual memory management calls. */
#ifndef DEVALLOC_POOL_VMM_H
#define DEVALLOC_POOL_VMM_H

#include "arena/backing.h"
#include "driver/driver.h"

struct da_context;

struct da_vmm {
    struct da_pager pager;
    CUmemAllocationProp properties;
    _Atomic uint64_t visitors; /* a bit for each other device that is granted access */
};

/* The context's pager; NULL, after saying why, if its device has none. */
struct da_pager *da_vmm_start(struct da_context *context);

/*
 * Peer access does not cover this memory, and without a grant even a plain copy between devices can
 * fail. So `visitor` is granted what `owner` has mapped and will map, if the hardware lets it reach
 * that far. Grants are never taken back. Does nothing for a context that has regions.
 */
CUresult da_vmm_grant(struct da_context *owner, CUdevice visitor);

/* What stands in for SYNC_MEMOPS, which this memory does not have. */
CUresult da_vmm_sync_memops(struct da_context *context);

#endif
