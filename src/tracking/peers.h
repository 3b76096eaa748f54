/* Which contexts can reach another's memory, and so may have work pending on its blocks. */
#ifndef DEVALLOC_TRACKING_PEERS_H
#define DEVALLOC_TRACKING_PEERS_H

#include "driver/driver.h"

/* The hook: the current context gains access to `owner`. */
CUresult da_peer_enable(CUcontext owner, unsigned flags);

/* Treats `visitor` as a peer from now on, though it has no access of its own. */
CUresult da_peer_assume(CUcontext owner, CUcontext visitor);

/* With the lifetime lock held, for a context that has just got its arena: what grants are due. */
struct da_context;
void da_peers_context_begun(struct da_context *context);

/* Number `index` of the contexts that may be using `owner`'s memory, or NULL. */
CUcontext da_peer_of(CUcontext owner, size_t index);

void da_peers_context_ended(CUcontext context);
void da_peers_after_fork(void);

#endif
