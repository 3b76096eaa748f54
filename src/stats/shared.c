/* Making the segment, and handing out its room. */
#include "stats/shared.h"

#include <string.h>

#include "base/message.h"
#include "base/pages.h"
#include "process/environment.h"
#include "process/guest.h"
#include "stats/segment.h"

#define CACHE_LINE 64

static struct da_shared unshared;

static atomic_bool has_had_accounts;

static struct {
    struct da_once made;
    struct da_shared *shared;
    int segment;
    struct da_lock lock;
    size_t used; /* of the segment */
    struct da_account *last;
} own DA_PER_PROCESS;

static void make_shared(void)
{
    struct da_shared *shared =
        da_process_settings()->monitor ? da_segment_make(DA_SHARED_BYTES, &own.segment) : NULL;
    own.shared = shared ? shared : memset(&unshared, 0, sizeof unshared);
    own.shared->address = (uintptr_t)own.shared;
    own.used = shared ? sizeof *shared : DA_SHARED_BYTES;
}

struct da_shared *da_shared(void)
{
    da_once(&own.made, make_shared);
    return own.shared;
}

int da_shared_segment(void)
{
    return da_shared() == &unshared ? -1 : own.segment;
}

void da_tally_ticks(enum da_tally tally, uint64_t ticks)
{
    atomic_fetch_add_explicit(&da_shared()->tallies[tally], ticks, memory_order_relaxed);
}

void da_tally_add(enum da_tally tally)
{
    da_tally_ticks(tally, 1);
}

void da_say_held_failure(const struct da_shared *shared)
{
    if (shared->has_held_failure)
        da_message("%.*s", (int)sizeof shared->last_failure - 1, shared->last_failure);
}

/*
 * Takes room from the segment, or else private pages. Once something has not fitted nothing more
 * goes in, so that readers can stop there.
 */
static void *take_room(size_t size)
{
    size_t start = own.used;
    size = da_round_up(size, CACHE_LINE);
    own.used = da_min(start + size, DA_SHARED_BYTES);
    return start + size <= DA_SHARED_BYTES ? (char *)own.shared + start : da_pages_allocate(size);
}

void *da_shared_allocate(size_t size)
{
    da_shared();
    da_lock(&own.lock);
    void *memory = take_room(size);
    da_unlock(&own.lock);
    return memory;
}

bool da_account_add(struct da_counters *counters, int device, enum da_kind kind,
                    enum da_server server)
{
    struct da_shared *shared = da_shared();
    da_lock(&own.lock);
    struct da_account *account = take_room(sizeof *account);
    if (account) {
        *account = (struct da_account){NULL, counters, device, kind, server};
        has_had_accounts = true;
        *(own.last ? &own.last->next : &shared->accounts) = account;
        own.last = account;
    }
    da_unlock(&own.lock);
    return account != NULL;
}

const struct da_account *da_accounts(void)
{
    return own.made.done ? own.shared->accounts : NULL;
}

bool da_has_had_accounts(void)
{
    return has_had_accounts;
}

void da_shared_abandon(void)
{
    if (own.shared && own.shared != &unshared)
        da_segment_abandon(own.shared, DA_SHARED_BYTES);
}
