/* Which contexts have peer access to another's memory. None is green. Thread-safe. */
#pragma once

#include "tracking/context.h"

/* Notes that `peer` can reach `owner`'s memory. False if there is no room to note it. */
bool da_peer_add(struct da_context *owner, struct da_context *peer);
void da_peer_remove(const struct da_context *owner, const struct da_context *peer);

bool da_is_peer(const struct da_context *owner, const struct da_context *peer);

void da_peers_context_ended(const struct da_context *context);
