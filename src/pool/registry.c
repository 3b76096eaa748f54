#include "pool/registry.h"

#include "base/message.h"
#include "base/pages.h"
#include "checks/checks.h"
#include "pool/process.h"
#include "stats/trace_writer.h"
#include "tracking/capture.h"
#include "tracking/discover.h"
#include "tracking/peers.h"

_Atomic(struct da_pool *) da_pools;
DA_THREAD_LOCAL struct da_pool *da_recent_pools[DA_POOLED_KINDS];

static struct da_lock starting; /* taken before `reviewing` */
static struct da_lock reviewing;
static atomic_bool stood_down;

static int fast_free_mode(const struct da_pool *pool, const struct da_context *context)
{
    if (pool->before_free || (pool->free_mode == DA_FREE_IMMEDIATE && pool->arena.config.idle_cap))
        return DA_FREE_SLOWLY;
    if (pool->free_mode != DA_FREE_WAIT)
        return (int)pool->free_mode;
    bool one_wait_is_enough =
        !context->has_captured && !pool->fences.has_barrier && da_owner_is_alone(&pool->owner);
    return one_wait_is_enough ? DA_FREE_WAIT : DA_FREE_SLOWLY;
}

static void review_fast_paths(void)
{
    da_lock(&reviewing);
    bool is_usual = !stood_down && !da_any_capture_is_open();
    DA_EACH_POOL (pool) {
        const struct da_context *context = pool->owner.context;
        bool is_fast = is_usual && context && da_life_of(context) == DA_ALIVE && !pool->checked;
        pool->fast_handle = is_fast ? context->handle : DA_NO_HANDLE;
        pool->fast_free = is_fast ? fast_free_mode(pool, context) : DA_FREE_SLOWLY;
    }
    da_unlock(&reviewing);
}

static void drop_pools_of(struct da_context *context)
{
    DA_EACH_POOL (pool) {
        if (pool->owner.context != context)
            continue;
        pool->fast_handle = DA_NO_HANDLE;
        pool->fast_free = DA_FREE_SLOWLY;
        da_fences_drop(&pool->fences);
        da_arena_drop(&pool->arena);
        da_checks_owner_ended(pool);
        pool->check_stream = NULL;
        pool->owner.context = NULL;
    }
}

static struct da_listener listener = {.changed = review_fast_paths, .ended = drop_pools_of};

static void trace(void *observer, enum da_action action, uint64_t address, uint64_t size)
{
    const struct da_owner *owner = observer;
    da_trace_row(owner->device, owner->kind->id, action, address, size);
}

static struct da_budget *budget_for(struct da_pool *pool)
{
    DA_EACH_POOL (other)
        if (other->owner.device == pool->owner.device && other->arena.config.budget)
            return other->arena.config.budget;
    pool->budget.limit = da_amount_bytes(da_process_settings()->limit, pool->device_bytes);
    return &pool->budget;
}

static enum da_free_mode choose_free_mode(void)
{
    enum da_free_mode mode = da_process_settings()->free;
    if (da_checks_touch_memory() || (mode == DA_FREE_DEFERRED && !da_have_context_events()))
        return DA_FREE_WAIT;
    return mode;
}

static void start_arena(struct da_pool *pool, struct da_arena_config config)
{
    const struct da_settings *settings = da_process_settings();
    if (settings->checks & DA_CHECK_GUARD && !config.margin)
        da_message("DEVALLOC_CHECK=guard needs an arena, and the driver serves this %s memory",
                   da_kind_name(pool->owner.kind->id));
    config.backing = da_driver_backing_start(&pool->backing, &pool->owner);
    if (pool->owner.kind->id == DA_KIND_DEVICE) {
        config.budget = budget_for(pool);
        if (settings->backing == DA_BACKING_VMM)
            config.pager = da_vmm_start(&pool->vmm, &pool->owner, pool->device_bytes);
    }
    config.host = &da_pages;
    config.observe = da_process_tracing() ? trace : NULL;
    config.observer = &pool->owner;
    da_arena_init(&pool->arena, &config);
}

static struct da_pool *new_pool(CUdevice device, const struct da_memory_kind *kind,
                                uint64_t flavour)
{
    size_t device_bytes = 0;
    if (da_driver.cuDeviceTotalMem_v2(&device_bytes, device) != CUDA_SUCCESS)
        return NULL;
    struct da_arena_config config = da_arena_config_from(da_process_settings(), device_bytes);
    if (!kind->configure(&config, device))
        return NULL;
    struct da_pool *pool =
        da_record_add_arena(sizeof *pool, offsetof(struct da_pool, arena), device, kind->id);
    if (!pool)
        return NULL;
    pool->fast_handle = DA_NO_HANDLE;
    pool->fast_free = DA_FREE_SLOWLY;
    pool->owner = (struct da_owner){.device = device, .kind = kind, .flavour = flavour};
    pool->free_mode = choose_free_mode();
    pool->checked = da_checks_wanted();
    pool->device_bytes = device_bytes;
    start_arena(pool, config);
    da_fences_init(&pool->fences, &pool->arena, &pool->owner);

    _Atomic(struct da_pool *) *link = &da_pools;
    while (*link)
        link = &(*link)->next;
    *link = pool;
    return pool;
}

/* With a NULL context, one that is left over from an earlier context. */
static struct da_pool *pool_of(const struct da_context *context, CUdevice device,
                               const struct da_memory_kind *kind, uint64_t flavour)
{
    DA_EACH_POOL (pool)
        if (pool->owner.context == context && pool->owner.device == device &&
            pool->owner.kind == kind && pool->owner.flavour == flavour)
            return pool;
    return NULL;
}

/* A copy between two devices needs no peer access, but does need memory on both. */
static void grant_access(struct da_pool *pool)
{
    DA_EACH_CONTEXT (context)
        if (da_free_waits_for(&pool->owner, context))
            da_vmm_grant(&pool->vmm, &pool->arena, context->device);
    DA_EACH_POOL (other) {
        da_vmm_grant(&pool->vmm, &pool->arena, other->owner.device);
        da_vmm_grant(&other->vmm, &other->arena, pool->owner.device);
    }
}

static struct da_pool *start_pool(struct da_context *context, const struct da_memory_kind *kind,
                                  uint64_t flavour)
{
    da_process_tracing(); /* starts a thread, which is best done with no lock held */
    da_listen(&listener);
    struct da_own_calls calls = da_own_calls_begin();
    da_lock(&starting);
    struct da_pool *pool = pool_of(context, context->device, kind, flavour);
    if (!pool)
        pool = pool_of(NULL, context->device, kind, flavour);
    if (!pool)
        pool = new_pool(context->device, kind, flavour);
    if (pool)
        pool->owner.context = context;
    da_unlock(&starting);
    if (pool)
        grant_access(pool);
    da_own_calls_end(&calls);
    review_fast_paths();
    return pool;
}

struct da_pool *da_current_pool(const struct da_memory_kind *kind, uint64_t flavour)
{
    if (da_nested || stood_down)
        return NULL;
    struct da_context *context = da_context_current();
    /* CUDA does not say which context owns what a green context allocates. */
    if (!context || context->green_of || !da_context_is_alive(context))
        return NULL;
    struct da_pool *pool = pool_of(context, context->device, kind, flavour);
    if (!pool)
        pool = start_pool(context, kind, flavour);
    return da_recent_pools[kind->id] = pool;
}

void da_stand_down(const char *name)
{
    if (atomic_exchange(&stood_down, true))
        return;
    da_message("this driver has a variant of %s that devalloc %s does not know, so the driver "
               "serves all further allocations",
               name, DEVALLOC_VERSION);
    review_fast_paths();
}

void da_pools_after_fork(void)
{
    da_pools = NULL;
    memset(da_recent_pools, 0, sizeof da_recent_pools);
    da_unlock(&starting);
    da_unlock(&reviewing);
    da_events_after_fork();
}
