#include "pool/context.h"

#include "base/message.h"
#include "base/pages.h"
#include "checks/checks.h"
#include "pool/process.h"
#include "pool/regions.h"
#include "record/trace_writer.h"
#include "tracking/lifetime.h"
#include "tracking/peers.h"

DA_THREAD_LOCAL struct da_thread da_thread;
_Atomic(struct da_context *) da_contexts;

CUcontext da_current_handle(void)
{
    CUcontext handle = NULL;
    return da_driver.cuCtxGetCurrent(&handle) == CUDA_SUCCESS ? handle : NULL;
}

CUresult da_enter(CUcontext handle, bool *pushed)
{
    *pushed = da_current_handle() != handle;
    if (handle == DA_ENDED)
        return CUDA_ERROR_CONTEXT_IS_DESTROYED;
    return *pushed ? da_driver.cuCtxPushCurrent_v2(handle) : CUDA_SUCCESS;
}

void da_leave(bool pushed)
{
    /* Leaving the wrong context current would send the program's work to another device. */
    CUcontext popped;
    if (pushed && da_driver.cuCtxPopCurrent_v2(&popped) != CUDA_SUCCESS)
        da_driver.cuCtxPopCurrent_v2(&popped);
}

static struct da_context *remember(struct da_context *context)
{
    if (context) {
        da_thread.recent = context;
        da_thread.plain = context->checks ? NULL : context;
    }
    return context;
}

struct da_context *da_context_of(CUcontext handle)
{
    if (da_thread.recent && da_thread.recent->handle == handle)
        return da_thread.recent;
    DA_EACH_CONTEXT (context)
        if (context->handle == handle)
            return context;
    return NULL;
}

static void trace(void *observer, enum da_action action, uint64_t address, uint64_t size)
{
    da_trace_event(((struct da_context *)observer)->device, action, address, size);
}

static struct da_budget *budget_for(struct da_context *context)
{
    DA_EACH_CONTEXT (other)
        if (other->device == context->device)
            return &other->budget;
    context->budget.limit = da_amount_bytes(da_process_settings()->limit, context->device_bytes);
    return &context->budget;
}

static void start_arena(struct da_context *context, uint64_t texture_alignment)
{
    const struct da_settings *settings = da_process_settings();
    struct da_arena_config config = da_arena_config_from(settings, context->device_bytes);
    if (da_is_power_of_two(texture_alignment))
        config.alignment = da_max(config.alignment, texture_alignment);
    context->checks = da_checks_wanted();
    if (settings->checks & DA_CHECK_GUARD && !config.margin)
        da_message("DEVALLOC_CHECK=guard needs an arena, and DEVALLOC_STRATEGY=native has none");
    config.margin = da_round_up(config.margin, config.alignment);
    context->regions = da_regions_backing;
    config.backing = &context->regions;
    if (settings->backing == DA_BACKING_VMM)
        config.pager = da_vmm_start(context);
    config.budget = budget_for(context);
    config.host = &da_pages;
    config.observe = da_process_tracing() ? trace : NULL;
    config.observer = context;
    da_arena_init(&context->arena, &config);
}

static struct da_context *new_record(CUdevice device)
{
    size_t device_bytes = 0;
    int texture_alignment = 0;
    if (da_driver.cuDeviceTotalMem_v2(&device_bytes, device) ||
        da_driver.cuDeviceGetAttribute(&texture_alignment, CU_DEVICE_ATTRIBUTE_TEXTURE_ALIGNMENT,
                                       device))
        return NULL;
    struct da_context *context = da_record_add_arena(
        sizeof *context, offsetof(struct da_context, arena), device, DA_KIND_DEVICE);
    if (!context)
        return NULL;
    context->handle = DA_ENDED;
    context->device = device;
    context->device_bytes = device_bytes;
    start_arena(context, (uint64_t)texture_alignment);
    da_order_start(&context->order);

    _Atomic(struct da_context *) *link = &da_contexts;
    while (*link)
        link = &(*link)->next;
    *link = context;
    return context;
}

static struct da_context *begin_context(CUcontext handle)
{
    CUdevice device;
    if (da_driver.cuCtxGetDevice(&device) || !da_lifetime_watch(handle, device))
        return NULL;
    struct da_context *context = da_contexts;
    while (context && (context->handle != DA_ENDED || context->device != device))
        context = context->next;
    if (!context)
        context = new_record(device);
    if (context) {
        context->free_mode = DA_FREE_WAIT;
        context->handle = handle;
        da_context_choose_free_mode(context);
        da_peers_context_begun(context);
    }
    return context;
}

struct da_context *da_context_current(void)
{
    CUcontext handle = da_current_handle();
    if (!handle || da_thread.nested)
        return NULL;
    struct da_context *context = da_context_of(handle);
    if (context)
        return remember(context);
    da_process_tracing(); /* starts a thread, which is best done with no lock held */
    da_lifetime_lock();
    context = da_context_of(handle);
    if (!context)
        context = begin_context(handle);
    da_lifetime_unlock();
    return remember(context);
}

void da_context_choose_free_mode(struct da_context *context)
{
    enum da_free_mode mode = da_process_settings()->free;
    if (da_checks_touch_memory() || (mode == DA_FREE_DEFERRED && !da_order_can_record(context)))
        mode = DA_FREE_WAIT;
    context->free_mode = mode;
}

void da_context_end(struct da_context *context)
{
    context->handle = DA_ENDED;
    da_order_drop(&context->order);
    da_arena_drop(&context->arena);
    da_checks_owner_ended(context);
    context->check_stream = NULL;
}

/* With a trace, an arena stays locked while it grows. A call from inside that is the driver's. */
static bool may_ask(const struct da_context *context)
{
    return context != da_thread.growing || !context->arena.config.observe;
}

/* Asks this thread's recent arena first, so that threads on different devices share no lock. */
DA_INLINE struct da_context *search(enum da_standing (*ask)(struct da_arena *, uint64_t, void *),
                                    CUdeviceptr pointer, enum da_standing *standing, void *answer)
{
    struct da_context *recent = da_thread.recent;
    *standing = recent && may_ask(recent) ? ask(&recent->arena, pointer, answer) : DA_FOREIGN;
    if (*standing != DA_FOREIGN)
        return recent;
    DA_EACH_CONTEXT (context) {
        *standing = context == recent || !may_ask(context) ? DA_FOREIGN
                                                           : ask(&context->arena, pointer, answer);
        if (*standing != DA_FOREIGN)
            return context;
    }
    return NULL;
}

/* A context that is ending right now still claims addresses that the driver may have reused. */
DA_INLINE struct da_context *
search_settled(enum da_standing (*ask)(struct da_arena *, uint64_t, void *), CUdeviceptr pointer,
               enum da_standing *standing, void *answer)
{
    struct da_context *context = search(ask, pointer, standing, answer);
    if (*standing == DA_NOT_LIVE && !da_thread.nested) {
        da_lifetime_lock();
        context = search(ask, pointer, standing, answer);
        da_lifetime_unlock();
    }
    return context;
}

static enum da_standing find(struct da_arena *arena, uint64_t address, void *size)
{
    return da_arena_find(arena, address, size);
}

static enum da_standing describe(struct da_arena *arena, uint64_t address, void *description)
{
    return da_arena_describe(arena, address, description);
}

struct da_context *da_context_find(CUdeviceptr pointer, enum da_standing *standing, uint64_t *size)
{
    return remember(search_settled(find, pointer, standing, size));
}

struct da_context *da_context_describe(CUdeviceptr pointer, enum da_standing *standing,
                                       struct da_description *description)
{
    return search_settled(describe, pointer, standing, description);
}

void da_contexts_after_fork(void)
{
    da_contexts = NULL;
    da_thread = (struct da_thread){0};
}
