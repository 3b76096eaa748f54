/*
 * CUDA events of our own, each standing for the work that a context or a stream had when it was
 * recorded. Only the two waits block. All thread-safe.
 */
#pragma once

#include "tracking/context.h"

struct da_event {
    struct da_event *next; /* in the list of whoever holds it */
    bool optional;         /* it may be dropped when memory is short */
    struct da_context *context;
    uint64_t generation;
    CUevent handle;
    atomic_uint references;
};

/* Whether the driver can record an event on a whole context, which CUDA 12.5 added. */
bool da_have_context_events(void);

/* What a driver without context events lacks, as words to follow "needs". */
const char *da_context_events_need(void);

/* Whether a wait, a query or a record that gave this leaves no work that could still run. */
bool da_work_is_over(CUresult result);

/*
 * Puts a new event at the front of `list`, unless it has passed at once or the context has
 * failed or ended. False if it cannot: the context has a capture or is ending, or the driver
 * refuses. Without context events, it succeeds only if the context is known to be idle.
 */
bool da_event_after_context(struct da_context *root, struct da_event **list);
/* The same for one stream. It has succeeded if da_work_is_over() says so of the result. */
CUresult da_event_after_stream(struct da_context *context, CUstream stream, struct da_event **list);

CUresult da_event_wait(const struct da_event *event);
/*
 * Waits for a context's work, and holds captures off only while it records. Needs context events.
 */
CUresult da_wait_by_event(struct da_context *root);

/*
 * Releases the events that have passed, and with `skip_optional` the optional ones. True if none is
 * left.
 */
bool da_events_poll(struct da_event **list, bool skip_optional);

/*
 * Polls for about this long, and at least once, since even on an idle device an event takes time to
 * pass. True if all have passed.
 */
bool da_events_pass_shortly(struct da_event **list, uint64_t microseconds);

/* An event is not reused while it has a reference. A new event has one. */
void da_event_retain(struct da_event *event);
void da_event_release(struct da_event *event);
void da_events_release(struct da_event *list);
