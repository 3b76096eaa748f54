/* The pager over CUDA's virtual memory management calls. */
#pragma once

#include "arena/arena.h"
#include "pool/owner.h"

/* All zero for a pool that has regions. */
struct da_vmm {
    struct da_pager pager;
    struct da_owner *owner;
    CUmemAllocationProp properties;
    _Atomic uint64_t
        visitors[DA_MOST_DEVICES / 64]; /* a bit for each other device that is granted access */
};

/* Makes the pager. NULL, after saying why, if the owner's device has no such memory. */
struct da_pager *da_vmm_start(struct da_vmm *vmm, struct da_owner *owner, uint64_t device_bytes);

/*
 * Peer access does not cover this memory, and without a grant even a plain copy between devices can
 * fail. So `visitor` is granted what the arena has mapped and will map, if the hardware lets it
 * reach that far. Grants are never taken back.
 */
CUresult da_vmm_grant(struct da_vmm *vmm, struct da_arena *arena, CUdevice visitor);

/* Sets SYNC_MEMOPS for the owner's whole context, since this memory has no such attribute. */
CUresult da_vmm_sync_memops(const struct da_vmm *vmm);
