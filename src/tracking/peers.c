/* The list of pairs with peer access. */
#include "tracking/peers.h"

#include "base/lock.h"

#define MOST_LINKS 4096

static struct link {
    const struct da_context *owner;
    const struct da_context *peer;
} links[MOST_LINKS];
static atomic_size_t count DA_PER_PROCESS;
static struct da_lock lock DA_PER_PROCESS;

/* With the lock. NULL matches any owner or any peer. */
static struct link *find(const struct da_context *owner, const struct da_context *peer)
{
    for (struct link *link = links; link < links + count; link++)
        if ((!owner || link->owner == owner) && (!peer || link->peer == peer))
            return link;
    return NULL;
}

bool da_peer_add(struct da_context *owner, struct da_context *peer)
{
    da_lock(&lock);
    if (!find(owner, peer) && count < MOST_LINKS)
        links[count++] = (struct link){owner, peer};
    bool noted = find(owner, peer);
    da_unlock(&lock);
    da_announce_change();
    return noted;
}

static void remove_links(const struct da_context *owner, const struct da_context *peer)
{
    da_lock(&lock);
    for (struct link *link; (link = find(owner, peer));)
        *link = links[--count];
    da_unlock(&lock);
}

void da_peer_remove(const struct da_context *owner, const struct da_context *peer)
{
    remove_links(owner, peer);
    da_announce_change();
}

bool da_is_peer(const struct da_context *owner, const struct da_context *peer)
{
    /* The usual answer, for which threads on different devices should not share a lock. */
    if (!count)
        return false;
    da_lock(&lock);
    bool found = find(owner, peer);
    da_unlock(&lock);
    return found;
}

void da_peers_context_ended(const struct da_context *context)
{
    remove_links(context, NULL);
    remove_links(NULL, context);
}
