/* Which contexts can reach another's memory, and so may have work pending on its blocks. */
#ifndef DEVALLOC_CUDA_PEERS_H
#define DEVALLOC_CUDA_PEERS_H

#include "cuda/driver.h"

/* The hooks: the current context gains or loses access to `owner`. */
CUresult da_peer_enable(CUcontext owner, unsigned flags);
CUresult da_peer_disable(CUcontext owner);

/* Number `index` of the contexts that may be using `owner`'s memory, or NULL. */
CUcontext da_peer_of(CUcontext owner, size_t index);

void da_peers_context_ended(CUcontext context);
void da_peers_after_fork(void);

#endif
