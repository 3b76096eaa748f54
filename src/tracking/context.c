/* The list of contexts, entering one, and telling the listeners. */
#include "tracking/context.h"

#include <assert.h>

#include "base/lock.h"
#include "base/pages.h"

_Atomic(struct da_context *) da_contexts DA_PER_PROCESS;
static _Atomic(struct da_listener *) listeners;
static struct da_lock adding DA_PER_PROCESS;

void da_listen(struct da_listener *listener)
{
    if (listener->listening)
        return;
    da_lock(&adding);
    if (!listener->listening) {
        listener->next = listeners;
        listeners = listener;
        listener->listening = true;
    }
    da_unlock(&adding);
}

void da_announce_change(void)
{
    for (struct da_listener *listener = listeners; listener; listener = listener->next)
        if (listener->changed)
            listener->changed();
}

bool da_context_await_waits(struct da_context *context, unsigned milliseconds)
{
    bool have_ended = da_await_zero(&context->synchronising, milliseconds);
    for (struct da_listener *listener = listeners; listener; listener = listener->next)
        if (listener->await_waits)
            have_ended &= listener->await_waits(context, milliseconds);
    return have_ended;
}

struct da_context *da_context_of(CUcontext handle)
{
    DA_EACH_CONTEXT (context)
        if (handle && context->handle == handle)
            return context;
    return NULL;
}

static struct da_context *unused_record(CUdevice device)
{
    _Atomic(struct da_context *) *link = &da_contexts;
    for (struct da_context *context; (context = *link); link = &context->next)
        if (da_life_of(context) == DA_UNUSED && context->device == device)
            return context;
    struct da_context *context = da_pages_allocate(sizeof *context);
    if (context) {
        context->device = device;
        *link = context;
    }
    return context;
}

struct da_context *da_context_add(CUcontext handle, CUdevice device, CUcontext green_of)
{
    da_lock(&adding);
    struct da_context *context = da_context_of(handle);
    bool is_new = !context && (context = unused_record(device));
    if (is_new) {
        context->green_of = green_of;
        context->attachments = 0;
        context->has_captured = false;
        context->check_stream = NULL;
        context->state = da_state_of(da_generation_of(context), DA_ALIVE);
        context->handle = handle;
    }
    da_unlock(&adding);
    if (is_new)
        da_announce_change();
    return context;
}

struct da_context *da_context_root(struct da_context *context)
{
    return context && context->green_of ? da_context_of(context->green_of) : context;
}

bool da_context_is_root(const struct da_context *context)
{
    return context->handle && !context->green_of;
}

bool da_context_is_alive(const struct da_context *context)
{
    enum da_life life = da_life_of(context);
    unsigned flags;
    int active = 1;
    if (life == DA_MAY_END && !da_nested)
        da_driver.cuDevicePrimaryCtxGetState(context->device, &flags, &active);
    return life == DA_ALIVE || (life == DA_MAY_END && active);
}

/*
 * A context that may be ending can be entered only by a thread that has it current. That thread
 * holds a reference, so the release under way is not the last.
 */
static bool may_enter(struct da_context *context)
{
    enum da_life life = da_life_of(context);
    return life == DA_ALIVE ||
           (life == DA_MAY_END && da_context_root(da_context_of(da_current_handle())) == context);
}

CUresult da_context_enter(struct da_entered *entered, struct da_context *context)
{
    if (!context || da_life_of(context) == DA_UNUSED)
        return CUDA_ERROR_CONTEXT_IS_DESTROYED;
    /*
     * This counts itself before it reads the life, and prepare_end() does the reverse, so one of
     * them always sees the other.
     */
    context->entered++;
    CUresult result = may_enter(context) ? da_push_context(context->handle, &entered->pushed)
                                         : DA_CONTEXT_IS_BUSY;
    if (result != CUDA_SUCCESS) {
        context->entered--;
        return result;
    }
    entered->context = context;
    entered->calls = da_own_calls_begin();
    return CUDA_SUCCESS;
}

void da_context_leave(const struct da_entered *entered)
{
    da_own_calls_end(&entered->calls);
    da_pop_context(entered->pushed);
    assert(entered->context->entered);
    entered->context->entered--;
}

void da_context_remove(struct da_context *context)
{
    assert(da_life_of(context) == DA_ENDED);
    for (struct da_listener *listener = listeners; listener; listener = listener->next)
        if (listener->ended)
            listener->ended(context);
    context->handle = NULL;
    context->state = da_state_of(da_generation_of(context) + 1, DA_UNUSED);
    da_announce_change();
}
