#include "record/record.h"

#include "arena/arena.h"
#include "base/pages.h"
#include "record/once.h"
#include "record/segment.h"

#define CACHE_LINE 64
#define SEGMENT_BYTES (2 * DA_MIB)

static struct da_record unshared;

static struct own {
    struct da_once made;
    struct da_record *record;
    struct da_lock lock;
    size_t used; /* of the segment */
    struct da_account *last;
} own;

static void make_record(void)
{
    int id;
    struct da_record *shared = da_segment_make(SEGMENT_BYTES, &id);
    own.record = shared ? shared : &unshared;
    own.used = shared ? sizeof *shared : SEGMENT_BYTES;
}

struct da_record *da_record(void)
{
    da_once(&own.made, make_record);
    return own.record;
}

/* Nothing more goes in the segment once something has not, so that its readers can stop there. */
static void *take_room(size_t size)
{
    size_t start = own.used;
    own.used = da_min(start + size, SEGMENT_BYTES);
    return start + size <= SEGMENT_BYTES ? (char *)own.record + start : da_pages_allocate(size);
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

struct da_counters da_account_counters(const struct da_account *account)
{
    if (account->pooled)
        return da_arena_counters(DA_CONTAINER(account->counters, struct da_arena, counters));
    struct da_counters counters = *account->counters;
    counters.live_blocks = counters.allocations - counters.frees - counters.dropped_blocks;
    return counters;
}

void da_record_forget(void)
{
    if (own.record == &unshared)
        unshared = (struct da_record){0};
    else if (own.record)
        da_segment_abandon(own.record, SEGMENT_BYTES);
    own = (struct own){0};
}
