/* The queue of fences: adding to it, polling it, and waiting for it. */
#include "pool/fences.h"

#include <assert.h>

#include "base/pages.h"
#include "pool/owner.h"
#include "tracking/capture.h"

#define CROWD 64

struct da_fence {
    struct da_fence *next;
    struct da_batch batch;
    struct da_event *events;
};

/* How far to look for fences that have passed. */
enum search {
    OLDEST,  /* up to the first that has not */
    SEVERAL, /* past some that have not, as streams finish in any order */
    URGENT   /* all of them, in a capture too, and without their optional events */
};

void da_fences_init(struct da_fences *fences, struct da_arena *arena, struct da_owner *owner)
{
    *fences = (struct da_fences){
        .arena = arena,
        .owner = owner,
        .end = &fences->oldest,
        .records = da_slabs_start(&da_pages, sizeof(struct da_fence)),
    };
}

void da_fences_drop(struct da_fences *fences)
{
    da_lock(&fences->lock);
    for (struct da_fence *fence = fences->oldest; fence; fence = fence->next)
        da_events_release(fence->events);
    da_events_release(fences->barrier);
    da_slabs_clear(&fences->records);
    fences->oldest = NULL;
    fences->end = &fences->oldest;
    fences->barrier = NULL;
    fences->has_barrier = false;
    fences->count = 0;
    fences->arena->config.backing->fenced_bytes = 0;
    da_unlock(&fences->lock);
}

bool da_fences_are_crowded(const struct da_fences *fences)
{
    return fences->count >= CROWD;
}

void da_fences_add_barrier(struct da_fences *fences, struct da_event *events)
{
    if (!events)
        return;
    struct da_event *last = events;
    while (last->next)
        last = last->next;
    da_lock(&fences->lock);
    last->next = fences->barrier;
    fences->barrier = events;
    fences->has_barrier = true;
    da_unlock(&fences->lock);
    da_announce_change();
}

void da_fences_add(struct da_fences *fences, struct da_batch batch, struct da_event *events)
{
    assert(batch.first && batch.blocks);
    /* A nested call may come from a poll, which has the lock. The next fence covers its blocks. */
    if (da_nested) {
        da_events_release(events);
        da_arena_put_back(fences->arena, batch);
        return;
    }
    da_lock(&fences->lock);
    struct da_fence *fence = da_slabs_take(&fences->records);
    if (fence) {
        *fence = (struct da_fence){.batch = batch, .events = events};
        *fences->end = fence;
        fences->end = &fence->next;
        fences->count++;
        fences->arena->config.backing->fenced_bytes += batch.bytes;
    }
    da_unlock(&fences->lock);
    if (!fence) {
        da_fences_add_barrier(fences, events);
        da_arena_put_back(fences->arena, batch);
    }
}

/* The first invariant of the queue that is broken, or NULL. The lock must be held. */
__attribute__((unused)) static const char *check_queue(const struct da_fences *fences)
{
    unsigned count = 0;
    struct da_fence *const *link = &fences->oldest;
    for (; *link && count <= CROWD; link = &(*link)->next, count++)
        if (!(*link)->batch.blocks)
            return "a fence has no block";
    if (!*link && (count != fences->count || link != fences->end))
        return "the queue has lost its count or its end";
    return fences->has_barrier == (fences->barrier != NULL) ? NULL : "the barrier's flag is wrong";
}

static void reclaim(struct da_fences *fences, struct da_fence **link)
{
    struct da_fence *fence = *link;
    assert(fences->count && !fence->events && !fences->barrier);
    assert(fences->lock.taken);
    *link = fence->next;
    if (!*link)
        fences->end = link;
    fences->arena->config.backing->fenced_bytes -= fence->batch.bytes;
    da_arena_reclaim(fences->arena, fence->batch);
    fences->count--;
    da_slabs_give(&fences->records, fence);
}

static void reclaim_passed(struct da_fences *fences, enum search search)
{
    unsigned patience = search == OLDEST ? 1 : search == SEVERAL ? CROWD : UINT_MAX;
    for (struct da_fence **link = &fences->oldest; *link && patience;) {
        if (da_events_poll(&(*link)->events, search == URGENT)) {
            reclaim(fences, link);
        } else {
            link = &(*link)->next;
            patience--;
        }
    }
}

DA_NOINLINE static void poll_some(struct da_fences *fences, enum search search)
{
    if (da_nested || (search != URGENT && da_context_is_capturing(fences->owner->context)))
        return;
    da_lock(&fences->lock);
    bool had_barrier = fences->has_barrier;
    bool is_clear = da_events_poll(&fences->barrier, search == URGENT);
    if (is_clear) {
        fences->has_barrier = false;
        reclaim_passed(fences, search);
    }
    DA_ASSERT_SOUND(check_queue(fences));
    da_unlock(&fences->lock);
    if (had_barrier && is_clear)
        da_announce_change();
}

DA_INLINE void poll(struct da_fences *fences, enum search search)
{
    if (fences->count || fences->has_barrier)
        poll_some(fences, search);
}

void da_fences_poll(struct da_fences *fences)
{
    poll(fences, OLDEST);
}

/*
 * Reclaims a batch, or puts it behind an event for each context that can use it. The batch was
 * taken before the events are recorded, so they cover the work before each free.
 */
static void fence_off(struct da_fences *fences, struct da_batch batch, bool after_wait,
                      struct da_event *events)
{
    if (!batch.blocks) {
        da_events_release(events);
    } else if (!da_owner_record_users(fences->owner, after_wait, &events)) {
        da_events_release(events);
        da_arena_put_back(fences->arena, batch);
    } else if (events || fences->has_barrier) {
        da_fences_add(fences, batch, events);
    } else {
        da_arena_reclaim(fences->arena, batch);
    }
}

void da_fences_settle(struct da_fences *fences, struct da_batch batch, struct da_event *events)
{
    /* Behind a context that never finishes, a fence for every free would pile events up. */
    if (da_fences_are_crowded(fences) && fences->owner->kind->shared &&
        !da_owner_is_alone(fences->owner)) {
        da_events_release(events);
        da_arena_put_back(fences->arena, batch);
    } else {
        fence_off(fences, batch, true, events);
    }
    poll(fences, OLDEST);
}

static void fence_retired(struct da_fences *fences)
{
    if (da_nested || da_fences_are_crowded(fences) ||
        da_context_is_capturing(fences->owner->context))
        return;
    fence_off(fences, da_arena_take_retired(fences->arena), false, NULL);
}

void da_fences_advance(struct da_fences *fences)
{
    fence_retired(fences);
    poll(fences, OLDEST);
}

void da_fences_collect(struct da_fences *fences)
{
    poll(fences, SEVERAL);
    if (!fences->count)
        da_fences_advance(fences);
}

static struct da_event *first_worth_waiting_for(const struct da_fences *fences,
                                                struct da_event *list)
{
    for (struct da_event *event = list; event; event = event->next)
        if (event->context->device == fences->owner->device ||
            da_free_waits_for(fences->owner, event->context))
            return event;
    return NULL;
}

bool da_fences_wait_for_oldest(struct da_fences *fences)
{
    unsigned count = fences->count;
    poll(fences, URGENT);
    if (fences->count < count)
        return true;

    da_lock(&fences->lock);
    struct da_event *event = first_worth_waiting_for(fences, fences->barrier);
    for (struct da_fence *fence = fences->oldest; fence && !event; fence = fence->next)
        event = first_worth_waiting_for(fences, fence->events);
    if (event)
        da_event_retain(event);
    da_unlock(&fences->lock);
    if (!event)
        return false;

    bool passed = da_work_is_over(da_event_wait(event));
    da_event_release(event);
    poll(fences, URGENT);
    return passed;
}

void da_fences_drain(struct da_fences *fences)
{
    struct da_owner *owner = fences->owner;
    poll(fences, URGENT);
    if (!da_arena_pending_bytes(fences->arena))
        return;
    struct da_batch batch = da_arena_take_retired(fences->arena);
    CUresult result = da_wait_for_owner_and_peers(owner->context);
    if (result == DA_CONTEXT_IS_BUSY)
        result = da_wait_by_freeing(owner->context);
    if (da_work_is_over(result))
        fence_off(fences, batch, true, NULL);
    else
        da_arena_put_back(fences->arena, batch);
    poll(fences, URGENT);
}
