/* The driver calls that begin and end contexts, with our records kept in step. */
#include "tracking/lifetime.h"

#include "base/message.h"
#include "tracking/capture.h"
#include "tracking/context.h"
#include "tracking/peers.h"
#include "tracking/primary.h"

/* A call of ours that takes this long is waiting for work, as the end of its context will. */
#define END_MILLISECONDS 10000

/* One generation of a context's record. `context` is NULL if we never knew it. */
struct life {
    struct da_context *context;
    uint64_t generation;
};

static struct life life_of(struct da_context *context)
{
    return (struct life){context, context ? da_generation_of(context) : 0};
}

static bool change(struct life life, enum da_life from, enum da_life to)
{
    uint64_t expected = da_state_of(life.generation, from);
    return life.context && atomic_compare_exchange_strong(&life.context->state, &expected,
                                                          da_state_of(life.generation, to));
}

/* Marks a context as ending, or as one that may, and waits for our calls in it to finish. */
static struct life prepare_end(struct da_context *context, enum da_life prospect)
{
    struct life life = life_of(context);
    if (change(life, DA_ALIVE, prospect)) {
        da_announce_change();
        if (!da_await_zero(&context->entered,
                           prospect == DA_ENDING ? END_MILLISECONDS : DA_PATIENCE_MILLISECONDS))
            da_message("a context of device %d %s while another thread's free still waits for it",
                       context->device, prospect == DA_ENDING ? "is ending" : "may be ending");
    }
    return life;
}

static void end(struct life life)
{
    if (!change(life, DA_ENDING, DA_ENDED) && !change(life, DA_MAY_END, DA_ENDED) &&
        !change(life, DA_ALIVE, DA_ENDED))
        return;
    da_captures_context_ended(life.context);
    da_peers_context_ended(life.context);
    da_context_remove(life.context);
}

static void conclude(struct life life, bool ended)
{
    if (ended)
        end(life);
    else if (change(life, DA_ENDING, DA_ALIVE) || change(life, DA_MAY_END, DA_ALIVE))
        da_announce_change();
}

static struct da_context *context_of(const struct da_primary *primary)
{
    return primary ? da_context_of(primary->handle) : NULL;
}

/* A stream callback is refused before it waits for a thread that may be waiting for that stream. */
static bool is_in_callback(void)
{
    return da_thread_refusal() == CUDA_ERROR_NOT_PERMITTED;
}

CUresult da_primary_retain(CUcontext *handle, CUdevice device)
{
    if (is_in_callback())
        return CUDA_ERROR_NOT_PERMITTED;
    struct da_primary *primary = da_primary_of(device);
    da_primary_lock(primary);
    CUresult result = da_driver.cuDevicePrimaryCtxRetain(handle, device);
    if (result == CUDA_SUCCESS && primary) {
        primary->handle = *handle;
        primary->retains++;
        da_context_add(*handle, device, NULL);
    }
    da_primary_unlock(primary);
    return result;
}

/* Begins a call that gives up `seen` of the retains that we saw, or else one that we did not. */
static struct life prepare_release(struct da_primary *primary, unsigned seen)
{
    da_primary_lock(primary);
    if (primary && primary->retains > seen)
        return life_of(context_of(primary));
    return prepare_end(context_of(primary), DA_MAY_END);
}

/* Ends such a call. It asks the driver, because references can be taken and dropped unseen. */
static void conclude_release(struct da_primary *primary, struct life life)
{
    conclude(life, life.context && !da_primary_is_active(life.context->device));
    da_primary_unlock(primary);
}

CUresult da_primary_release(CUresult (*release)(CUdevice), CUdevice device)
{
    if (is_in_callback())
        return CUDA_ERROR_NOT_PERMITTED;
    struct da_primary *primary = da_primary_of(device);
    struct life life = prepare_release(primary, 1);
    CUresult result = release(device);
    if (result == CUDA_SUCCESS && primary && primary->retains)
        primary->retains--;
    conclude_release(primary, life);
    return result;
}

CUresult da_primary_reset(CUresult (*reset)(CUdevice), CUdevice device)
{
    if (is_in_callback())
        return CUDA_ERROR_NOT_PERMITTED;
    struct da_primary *primary = da_primary_of(device);
    da_primary_lock(primary);
    struct life life = prepare_end(context_of(primary), DA_ENDING);
    CUresult result = reset(device);
    conclude(life, result == CUDA_SUCCESS || (life.context && !da_primary_is_active(device)));
    da_primary_unlock(primary);
    return result;
}

/* First ends any context that had this handle, whose destroyer may still be inside the driver. */
void da_context_created(CUcontext handle, CUdevice device)
{
    struct life predecessor = life_of(da_context_of(handle));
    end(predecessor);
    uint64_t deadline = da_milliseconds() + DA_PATIENCE_MILLISECONDS;
    while (da_context_of(handle) && da_milliseconds() < deadline)
        da_sleep(50);
    if (da_primary_of(device))
        da_context_add(handle, device, NULL);
}

static bool is_primary(const struct da_context *context)
{
    return da_primary_of(context->device)->handle == context->handle;
}

CUresult da_context_destroy(CUresult (*destroy)(CUcontext), CUcontext handle)
{
    if (is_in_callback())
        return CUDA_ERROR_NOT_PERMITTED;
    struct da_context *context = da_context_for(handle);
    /* The driver should refuse a primary context, which other threads may go on using. */
    struct life life =
        prepare_end(context, context && is_primary(context) ? DA_MAY_END : DA_ENDING);
    da_nested++;
    CUresult result = destroy(handle);
    da_nested--;
    conclude(life, result == CUDA_SUCCESS);
    return result;
}

CUresult da_context_attach(CUcontext *handle, unsigned flags)
{
    struct da_context *context = da_context_current();
    CUresult result = da_driver.cuCtxAttach(handle, flags);
    if (result == CUDA_SUCCESS && context)
        context->attachments++;
    return result;
}

static bool take_attachment(struct da_context *context)
{
    unsigned count = context->attachments;
    while (count && !atomic_compare_exchange_weak(&context->attachments, &count, count - 1))
        ;
    return count;
}

CUresult da_context_detach(CUcontext handle)
{
    if (is_in_callback())
        return CUDA_ERROR_NOT_PERMITTED;
    struct da_context *context = da_context_for(handle);
    if (context && take_attachment(context)) {
        CUresult result = da_driver.cuCtxDetach(handle);
        context->attachments += result != CUDA_SUCCESS;
        return result;
    }
    if (!context || !is_primary(context))
        return da_context_destroy(da_driver.cuCtxDetach, handle);
    struct da_primary *primary = da_primary_of(context->device);
    struct life life = prepare_release(primary, 1);
    CUresult result = da_driver.cuCtxDetach(handle);
    conclude_release(primary, life);
    return result;
}

/* A green context retains the primary one, and so may be what starts it. */
CUresult da_green_create(CUgreenCtx *green, void *resources, CUdevice device, unsigned flags)
{
    if (is_in_callback())
        return CUDA_ERROR_NOT_PERMITTED;
    struct da_primary *primary = da_primary_of(device);
    da_primary_lock(primary);
    CUresult result = da_driver.cuGreenCtxCreate(green, resources, device, flags);
    if (result == CUDA_SUCCESS && primary && da_primary_learn(device) && primary->handle)
        da_context_add(primary->handle, device, NULL);
    da_primary_unlock(primary);
    return result;
}

static void end_inactive_primaries(void)
{
    DA_EACH_CONTEXT (context)
        if (da_life_of(context) == DA_ALIVE && is_primary(context) &&
            !da_primary_is_active(context->device))
            end(life_of(context));
}

static CUresult destroy_green(CUgreenCtx green, struct da_context *context)
{
    struct life life = prepare_end(context, DA_ENDING);
    CUresult result = da_driver.cuGreenCtxDestroy(green);
    conclude(life, result == CUDA_SUCCESS);
    return result;
}

/* If we have seen a retain, the primary context will stay, so its lock is not held in the wait. */
CUresult da_green_destroy(CUgreenCtx green)
{
    if (is_in_callback())
        return CUDA_ERROR_NOT_PERMITTED;
    CUcontext handle = NULL;
    da_driver.cuCtxFromGreenCtx(&handle, green);
    struct da_context *context = da_context_for(handle);
    struct da_primary *primary = context ? da_primary_of(context->device) : NULL;
    if (!primary || primary->retains) {
        CUresult result = destroy_green(green, context);
        end_inactive_primaries();
        return result;
    }
    struct life life = prepare_release(primary, 0);
    CUresult result = destroy_green(green, context);
    conclude_release(primary, life);
    return result;
}

static atomic_bool has_unordered_streams;

void da_note_stream(unsigned flags)
{
    if (flags & CU_STREAM_NON_BLOCKING)
        has_unordered_streams = true;
}

bool da_has_unordered_streams(void)
{
    return has_unordered_streams;
}
