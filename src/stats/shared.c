#include "stats/shared.h"

#include <string.h>

#include "arena/arena.h"
#include "base/pages.h"
#include "process/once.h"
#include "stats/layout.h"
#include "stats/segment.h"

#define CACHE_LINE 64

static struct da_record unshared;

static struct own {
    struct da_once made;
    struct da_record *record;
    int segment;
    struct da_lock lock;
    size_t used; /* of the segment */
    struct da_account *last;
} own;

static void make_record(void)
{
    struct da_record *shared = da_segment_make(DA_RECORD_BYTES, &own.segment);
    own.record = shared ? shared : &unshared;
    own.record->address = (uintptr_t)own.record;
    own.used = shared ? sizeof *shared : DA_RECORD_BYTES;
}

struct da_record *da_record(void)
{
    da_once(&own.made, make_record);
    return own.record;
}

int da_record_segment(void)
{
    return da_record() == &unshared ? -1 : own.segment;
}

void da_record_count(enum da_tally tally)
{
    atomic_fetch_add_explicit(&da_record()->tallies[tally], 1, memory_order_relaxed);
}

/* Nothing more goes in the segment once something has not, so that its readers can stop there. */
static void *take_room(size_t size)
{
    size_t start = own.used;
    own.used = da_min(start + size, DA_RECORD_BYTES);
    return start + size <= DA_RECORD_BYTES ? (char *)own.record + start : da_pages_allocate(size);
}

static void *add_account(size_t size, size_t counters_offset, struct da_account wanted)
{
    struct da_record *record = da_record();
    da_lock(&own.lock);
    struct da_account *account = take_room(CACHE_LINE + da_round_up(size, CACHE_LINE));
    char *memory = account ? (char *)account + CACHE_LINE : NULL;
    if (account) {
        *account = wanted;
        account->counters = (struct da_counters *)(memory + counters_offset);
        *(own.last ? &own.last->next : &record->accounts) = account;
        own.last = account;
    }
    da_unlock(&own.lock);
    return memory;
}

void *da_record_add_arena(size_t size, size_t offset, int device, enum da_kind kind)
{
    return add_account(size, offset + offsetof(struct da_arena, counters),
                       (struct da_account){.device = device, .kind = kind, .pooled = true});
}

void *da_record_add_counters(size_t size, size_t offset, int device, enum da_kind kind)
{
    return add_account(size, offset, (struct da_account){.device = device, .kind = kind});
}

const struct da_account *da_record_accounts(void)
{
    return own.made.done ? own.record->accounts : NULL;
}

void da_record_forget(void)
{
    if (own.record == &unshared)
        memset(&unshared, 0, sizeof unshared);
    else if (own.record)
        da_segment_abandon(own.record, DA_RECORD_BYTES);
    own = (struct own){0};
}
