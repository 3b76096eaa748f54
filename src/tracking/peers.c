#include "tracking/peers.h"

#include "base/pairs.h"

static struct da_pairs links; /* owner, peer */

bool da_peer_add(struct da_context *owner, struct da_context *peer)
{
    bool noted = da_is_peer(owner, peer) || da_pairs_add(&links, owner, peer);
    da_announce_change();
    return noted;
}

void da_peer_remove(const struct da_context *owner, const struct da_context *peer)
{
    if (da_pairs_remove(&links, owner, peer))
        da_announce_change();
}

bool da_is_peer(const struct da_context *owner, const struct da_context *peer)
{
    return da_pairs_contain(&links, owner, peer);
}

void da_peers_context_ended(const struct da_context *context)
{
    while (da_pairs_remove(&links, context, NULL) || da_pairs_remove(&links, NULL, context))
        ;
}

void da_peers_after_fork(void)
{
    da_pairs_forget(&links);
}
