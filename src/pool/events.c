/* Recording, polling and recycling devalloc's own CUDA events. */
#include "pool/events.h"

#include <assert.h>

#include "base/lock.h"
#include "base/pages.h"
#include "stats/shared.h"
#include "tracking/capture.h"
#include "tracking/lifetime.h"

#define FIRST_VERSION_WITH_CONTEXT_EVENTS 12050
#define MOMENT_MICROSECONDS 20

static struct {
    struct da_lock lock;
    struct da_event *first;
    struct da_slabs records;
} spares DA_PER_PROCESS;

static bool is_new_enough(void)
{
    static atomic_int version;
    int asked = 0;
    if (!version && da_driver.cuDriverGetVersion(&asked) == CUDA_SUCCESS)
        version = asked;
    return version >= FIRST_VERSION_WITH_CONTEXT_EVENTS;
}

bool da_have_context_events(void)
{
    return is_new_enough() && da_driver_has((const void *)da_driver.cuCtxRecordEvent);
}

const char *da_context_events_need(void)
{
    return is_new_enough() ? "cuCtxRecordEvent, which this driver does not export"
                           : "a driver for CUDA 12.5 or later";
}

bool da_work_is_over(CUresult result)
{
    switch (result) {
    case CUDA_SUCCESS:
    case CUDA_ERROR_CONTEXT_IS_DESTROYED:
    /* After each of these a context runs nothing more. */
    case CUDA_ERROR_ECC_UNCORRECTABLE:
    case CUDA_ERROR_ILLEGAL_ADDRESS:
    case CUDA_ERROR_LAUNCH_TIMEOUT:
    case CUDA_ERROR_ASSERT:
    case CUDA_ERROR_HARDWARE_STACK_ERROR:
    case CUDA_ERROR_ILLEGAL_INSTRUCTION:
    case CUDA_ERROR_MISALIGNED_ADDRESS:
    case CUDA_ERROR_INVALID_ADDRESS_SPACE:
    case CUDA_ERROR_INVALID_PC:
    case CUDA_ERROR_LAUNCH_FAILED:
        return true;
    default:
        return false;
    }
}

static bool outlived_its_context(const struct da_event *event)
{
    return event->generation != da_generation_of(event->context);
}

static struct da_event *take_record(const struct da_context *context)
{
    struct da_event **link = &spares.first;
    while (*link && (*link)->context != context && !outlived_its_context(*link))
        link = &(*link)->next;
    struct da_event *event = *link;
    if (event) {
        *link = event->next;
        if (outlived_its_context(event))
            event->handle = NULL;
        return event;
    }
    event = da_pages_record(&spares.records, sizeof *event);
    if (event)
        event->handle = NULL;
    return event;
}

static struct da_event *take(struct da_context *context)
{
    da_lock(&spares.lock);
    struct da_event *event = take_record(context);
    da_unlock(&spares.lock);
    if (event) {
        event->optional = false;
        event->context = context;
        event->generation = da_generation_of(context);
        event->references = 1;
    }
    return event;
}

void da_event_retain(struct da_event *event)
{
    event->references++;
}

void da_event_release(struct da_event *event)
{
    assert(event->references);
    if (--event->references)
        return;
    da_lock(&spares.lock);
    event->next = spares.first;
    spares.first = event;
    da_unlock(&spares.lock);
}

void da_events_release(struct da_event *list)
{
    while (list) {
        struct da_event *event = list;
        list = event->next;
        da_event_release(event);
    }
}

/* Flags that make a wait sleep if the context's waits do. An event ignores the context's flags. */
static unsigned event_flags(void)
{
    unsigned flags = 0;
    da_driver.cuCtxGetFlags(&flags);
    return CU_EVENT_DISABLE_TIMING |
           (flags & CU_CTX_SCHED_BLOCKING_SYNC ? CU_EVENT_BLOCKING_SYNC : 0);
}

/* Records the event on a stream, or with NULL on the whole context. */
static CUresult record(struct da_event *event, const CUstream *stream)
{
    CUevent handle = event->handle;
    CUresult result = handle ? CUDA_SUCCESS : da_driver.cuEventCreate(&handle, event_flags());
    if (result != CUDA_SUCCESS)
        return result;
    event->handle = handle;
    return stream ? da_driver.cuEventRecord(handle, *stream)
                  : da_driver.cuCtxRecordEvent(event->context->handle, handle);
}

/*
 * Records a new event and puts it on `list`, unless it has passed at once and `in_any_case` is
 * false. A context's fault is returned.
 */
static CUresult add(struct da_context *context, const CUstream *stream, bool in_any_case,
                    struct da_event **list)
{
    struct da_entered entered;
    CUresult result = da_context_enter(&entered, context);
    if (result != CUDA_SUCCESS)
        return result;
    struct da_event *event = take(context);
    result = event ? record(event, stream) : CUDA_ERROR_OUT_OF_MEMORY;
    /* A query now saves entering the context again, whenever the device is idle and quick. */
    bool is_pending = result == CUDA_SUCCESS &&
                      (in_any_case || !da_work_is_over(da_driver.cuEventQuery(event->handle)));
    da_context_leave(&entered);
    if (is_pending) {
        event->next = *list;
        *list = event;
    } else if (event) {
        da_event_release(event);
    }
    return result;
}

/*
 * For drivers before 12.5: asks the legacy stream. It is ordered with every stream but a
 * non-blocking one, and a query adds no order of its own.
 */
static bool is_known_to_be_idle(struct da_context *root)
{
    struct da_entered entered;
    if (da_has_unordered_streams() || da_context_enter(&entered, root) != CUDA_SUCCESS)
        return false;
    CUresult result = da_driver.cuStreamQuery(CU_STREAM_LEGACY);
    da_context_leave(&entered);
    return da_work_is_over(result);
}

bool da_event_after_context(struct da_context *root, struct da_event **list)
{
    if (!da_capture_hold_off(root))
        return false;
    bool added = da_have_context_events() ? da_work_is_over(add(root, NULL, false, list))
                                          : is_known_to_be_idle(root);
    da_capture_allow(root);
    return added;
}

CUresult da_event_after_stream(struct da_context *context, CUstream stream, struct da_event **list)
{
    return add(context, &stream, false, list);
}

static CUresult ask(CUresult (*question)(CUevent), const struct da_event *event)
{
    struct da_entered entered;
    CUresult result = da_context_enter(&entered, event->context);
    if (result == CUDA_SUCCESS) {
        if (!outlived_its_context(event))
            result = question(event->handle);
        da_context_leave(&entered);
    }
    return outlived_its_context(event) ? CUDA_SUCCESS : result;
}

CUresult da_event_wait(const struct da_event *event)
{
    return DA_WAITING(ask(da_driver.cuEventSynchronize, event));
}

CUresult da_wait_by_event(struct da_context *root)
{
    struct da_event *event = NULL;
    if (!da_capture_hold_off(root))
        return DA_CONTEXT_IS_BUSY;
    CUresult result = add(root, NULL, true, &event);
    da_capture_allow(root);
    if (!event)
        return result;
    result = da_event_wait(event);
    da_event_release(event);
    return result;
}

bool da_events_poll(struct da_event **list, bool skip_optional)
{
    for (struct da_event **link = list, *event; (event = *link);) {
        if ((skip_optional && event->optional) ||
            da_work_is_over(ask(da_driver.cuEventQuery, event))) {
            *link = event->next;
            da_event_release(event);
        } else {
            link = &event->next;
        }
    }
    return !*list;
}

bool da_events_pass_shortly(struct da_event **list, uint64_t microseconds)
{
    for (unsigned pause = MOMENT_MICROSECONDS; *list; pause += pause / 2) {
        da_sleep(pause);
        if (da_events_poll(list, false) || pause >= microseconds)
            break;
        microseconds -= pause;
    }
    return !*list;
}
