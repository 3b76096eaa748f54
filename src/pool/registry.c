/* The list of pools, their fast paths, and finding the pool of a context or an address. */
#include "pool/registry.h"

#include <unistd.h>

#include "arena/fast.h"
#include "base/message.h"
#include "base/pages.h"
#include "checks/checks.h"
#include "ledger/ledger.h"
#include "pool/backing.h"
#include "pool/devices.h"
#include "pool/stream_ordered.h"
#include "stats/accounting.h"
#include "stats/trace_writer.h"
#include "tracking/capture.h"
#include "tracking/context.h"
#include "tracking/primary.h"

_Atomic(struct da_pool *) da_pools DA_PER_PROCESS;
DA_THREAD_LOCAL struct da_pool *da_recent_pools[DA_POOLED_KINDS];

static struct da_lock starting DA_PER_PROCESS; /* taken before `reviewing` */
static struct da_lock reviewing DA_PER_PROCESS;
static atomic_bool stood_down;

/*
 * False in the child of a process that has used CUDA, where it does not work. Such a child's
 * destructors may still free what its parent allocated, which is no reason to write files. The
 * driver notices a fork(), but perhaps not a raw clone.
 */
static bool can_use_cuda(void)
{
    CUcontext current;
    return !da_is_forked_child() ||
           (!da_has_had_accounts() && da_driver.cuCtxGetCurrent(&current) == CUDA_SUCCESS);
}

void da_note_call(void)
{
    static atomic_bool has_begun DA_PER_PROCESS;
    da_notice_fork();
    if (DA_LIKELY(has_begun) || !da_driver_ready() || !can_use_cuda())
        return;
    da_shared()->intercepted = true;
    da_accounting_begin(da_driver.simulated);
    has_begun = true;
    da_trace_start_buffering();
}

void da_note_sharing(void)
{
    da_tally_add(DA_SHARING_CALLS);
}

static int fast_free_mode(const struct da_pool *pool, const struct da_context *context)
{
    const struct da_arena_config *config = &pool->arena.config;
    if (pool->before_free || (config->free_mode == DA_FREE_IMMEDIATE && config->frees_give_back))
        return DA_FREE_SLOWLY;
    if (config->free_mode != DA_FREE_WAIT)
        return (int)config->free_mode;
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
        da_balance_release(
            pool->arena.config.balance,
            (struct da_charge){DA_KIND_DEVICE, 0,
                               .footprint = atomic_exchange(&pool->probe_footprint, 0)});
        pool->owner.context = NULL;
    }
}

static bool await_fast_frees(struct da_context *context, unsigned milliseconds)
{
    bool have_ended = true;
    DA_EACH_POOL (pool)
        if (pool->owner.context == context)
            have_ended &= da_arena_await_frees(&pool->arena, milliseconds);
    return have_ended;
}

static struct da_listener listener = {
    .changed = review_fast_paths, .ended = drop_pools_of, .await_waits = await_fast_frees};

/*
 * The overhead that a kind draws on; device and managed memory share their device's. `starting`
 * must be held.
 */
static struct da_overhead *overhead_for(struct da_balance *balance, enum da_kind kind)
{
    static struct da_overhead of_devices[DA_MOST_DEVICES] DA_PER_PROCESS;
    static struct da_overhead of_host DA_PER_PROCESS;
    struct da_overhead *overhead = kind == DA_KIND_PINNED ? &of_host : &of_devices[balance->device];
    if (!overhead->limit)
        overhead->limit =
            da_overhead_limit(da_process_settings(), kind, balance, da_available_bytes(balance));
    return overhead;
}

/* Fills in an arena's configuration, but for its backing. False if the driver fails. */
static bool configure(struct da_arena_config *config, CUdevice device, enum da_kind kind)
{
    struct da_balance *balance = da_balance_of(device);
    int texture_alignment = 0;
    if (!da_is_a_device(balance) ||
        da_driver.cuDeviceGetAttribute(&texture_alignment, CU_DEVICE_ATTRIBUTE_TEXTURE_ALIGNMENT,
                                       device))
        return false;
    bool asks_for_events = da_process_settings()->free == DA_FREE_DEFERRED;
    *config = da_arena_config_from(
        da_process_settings(), kind, balance,
        (struct da_device_facts){da_available_bytes(balance), (uint64_t)texture_alignment,
                                 (uint64_t)getpagesize(),
                                 asks_for_events && da_have_context_events()});
    config->overhead = overhead_for(balance, kind);
    config->host = &da_pages.memory;
    config->observe = da_ledger_has_listeners() ? da_ledger_observe : NULL;
    return true;
}

static struct da_pool *new_pool(CUdevice device, const struct da_memory_kind *kind,
                                uint64_t flavour)
{
    struct da_arena_config config;
    if (!configure(&config, device, kind->id))
        return NULL;
    /* The whole pool lies in shared memory, since the fast path needs its counters inline. */
    struct da_pool *pool = da_shared_allocate(sizeof *pool);
    if (!pool)
        return NULL;
    pool->fast_handle = DA_NO_HANDLE;
    pool->fast_free = DA_FREE_SLOWLY;
    pool->owner = (struct da_owner){.device = device, .kind = kind, .flavour = flavour};
    pool->checked = da_ledger_keeps_stacks() || da_checks_touch_memory();
    pool->backing = da_driver_backing();
    config.backing = &pool->backing;
    if (kind == &da_device_memory && da_process_settings()->backing == DA_BACKING_VMM)
        config.pager = da_vmm_start(&pool->vmm, &pool->owner, config.balance->device_bytes);
    da_arena_init(&pool->arena, &config);
    da_fences_init(&pool->fences, &pool->arena, &pool->owner);
    if (!da_account_add(&pool->arena.counters, device, kind->id, DA_BY_ARENA))
        return NULL;

    _Atomic(struct da_pool *) *link = &da_pools;
    while (*link)
        link = &(*link)->next;
    *link = pool;
    return pool;
}

/* Finds a pool. With a NULL context, it is one that an earlier context has left. */
static struct da_pool *pool_of(const struct da_context *context, CUdevice device,
                               const struct da_memory_kind *kind, uint64_t flavour)
{
    DA_EACH_POOL (pool)
        if (pool->owner.context == context && pool->owner.device == device &&
            pool->owner.kind == kind && pool->owner.flavour == flavour)
            return pool;
    return NULL;
}

/*
 * For `vmm`: opens the pool to its peers and to every device with a pool, and theirs to it. A copy
 * between two devices needs no peer access, but does need memory on both.
 */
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
    da_note_gpu(context->device);
    if (pool)
        grant_access(pool);
    da_own_calls_end(&calls);
    review_fast_paths();
    return pool;
}

struct da_pool *da_current_pool(const struct da_memory_kind *kind, uint64_t flavour)
{
    if (da_nested || stood_down || !da_kind_is_pooled(da_process_settings(), kind->id))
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

struct da_arena *da_arena_for_guests(void)
{
    struct da_context *root = da_context_root(da_context_current());
    if (!root || !da_kind_is_pooled(da_process_settings(), DA_KIND_DEVICE))
        return NULL;
    struct da_pool *pool = pool_of(root, root->device, &da_device_memory, 0);
    if (!pool && !da_nested && da_context_is_alive(root))
        pool = start_pool(root, &da_device_memory, 0);
    return pool ? &pool->arena : NULL;
}

uint64_t da_trim(CUdevice device)
{
    uint64_t given = da_nested ? 0 : da_stream_pool_trim(device);
    DA_EACH_POOL (pool)
        if (!da_nested && (device == DEVALLOC_ALL_DEVICES || pool->owner.device == device))
            given += da_arena_drain_and_trim(&pool->arena);
    return given;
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

typedef enum da_address_status question(struct da_arena *arena, uint64_t address, void *answer);

/*
 * Asks one pool about an address. A context that is ending still has its pools, while the driver
 * may have reused their addresses. So an answer counts only if one context was alive, and had the
 * pool, throughout.
 */
DA_INLINE enum da_address_status ask_pool(struct da_pool *pool, question *ask, CUdeviceptr pointer,
                                          void *answer)
{
    const struct da_context *context = pool->owner.context;
    if (!context || !da_arena_may_hold(&pool->arena, pointer))
        return DA_FOREIGN;
    uint64_t generation = da_generation_of(context);
    if (pool->owner.context != context)
        return DA_FOREIGN;
    enum da_address_status status = ask(&pool->arena, pointer, answer);
    bool counts = status != DA_FOREIGN && (da_nested || da_context_is_alive(context)) &&
                  da_generation_of(context) == generation;
    return counts ? status : DA_FOREIGN;
}

/* Asks this thread's recent pool first, so that threads on different devices share no lock. */
DA_INLINE struct da_pool *search(question *ask, CUdeviceptr pointer, enum da_address_status *status,
                                 void *answer)
{
    da_notice_fork();
    struct da_pool *recent = da_recent_pools[DA_KIND_DEVICE];
    *status = recent ? ask_pool(recent, ask, pointer, answer) : DA_FOREIGN;
    if (*status != DA_FOREIGN)
        return recent;
    DA_EACH_POOL (pool)
        if (pool != recent && (*status = ask_pool(pool, ask, pointer, answer)) != DA_FOREIGN)
            return pool;
    return NULL;
}

static enum da_address_status find(struct da_arena *arena, uint64_t address, void *found)
{
    return da_arena_find(arena, address, found);
}

static enum da_address_status describe(struct da_arena *arena, uint64_t address, void *description)
{
    return da_arena_describe(arena, address, description);
}

struct da_pool *da_find_block(CUdeviceptr pointer, enum da_address_status *status,
                              struct da_found *found)
{
    return search(find, pointer, status, found);
}

struct da_pool *da_describe_block(CUdeviceptr pointer, enum da_address_status *status,
                                  struct da_description *description)
{
    return search(describe, pointer, status, description);
}
