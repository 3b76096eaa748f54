/* The totals of each call stack, now, at the peak and over time. */
#include "profile/sites.h"

#include "base/catalog.h"
#include "base/lock.h"
#include "profile/file.h"

struct key {
    const struct da_stack *stack;
    uintptr_t kind;
};

struct da_site {
    struct key key;
    struct da_totals totals[DA_MEASURES];
    /* Peaks are saved lazily: a site copies its totals at its first update after a new peak. */
    uint64_t peak_seen;
    _Atomic uint64_t driver_calls;
    struct da_series series[]; /* one, if there is a history */
};

static struct {
    struct da_lock lock;
    struct da_catalog known;
    uint64_t live_bytes;
    _Atomic uint64_t peak_bytes;
    _Atomic uint64_t unrecorded;
    _Atomic uint64_t changes;
    bool has_history;
    uint64_t history_start;
    struct da_history history;
} sites DA_PER_PROCESS;

struct da_site *da_site_here(enum da_kind kind)
{
    struct key key = {da_stack_here(), kind};
    da_lock(&sites.lock);
    if (!sites.known.count)
        sites.has_history = da_profile_is_pprof();
    size_t size = sizeof(struct da_site) + sites.has_history * sizeof(struct da_series);
    struct da_item *item = da_catalog_enter(&sites.known, &key, sizeof key, size);
    struct da_site *site = item ? item->value : NULL;
    if (site && !site->key.stack)
        site->key = key;
    da_unlock(&sites.lock);
    return site;
}

const struct da_stack *da_site_stack(const struct da_site *site)
{
    return site->key.stack;
}

uint64_t da_sites_peak_bytes(void)
{
    return sites.peak_bytes;
}

uint64_t da_sites_changes(void)
{
    return sites.changes;
}

static void catch_up(struct da_site *site)
{
    if (site->peak_seen != sites.peak_bytes)
        site->totals[DA_LIVE_AT_PEAK] = site->totals[DA_LIVE_NOW];
    site->peak_seen = sites.peak_bytes;
}

static void add(struct da_totals *totals, uint64_t size)
{
    totals->blocks++;
    totals->bytes += size;
}

static void subtract(struct da_totals *totals, uint64_t size)
{
    totals->blocks--;
    totals->bytes -= size;
}

static uint64_t history_time(void)
{
    uint64_t now = da_microseconds(CLOCK_MONOTONIC);
    if (!sites.history_start)
        sites.history_start = now;
    return now - sites.history_start;
}

static void note_change(struct da_site *site, enum da_change change, uint64_t size)
{
    if (sites.has_history)
        da_history_note(&sites.history, site->series, change, size, history_time());
    atomic_store_explicit(&sites.changes, sites.changes + 1, memory_order_relaxed);
}

void da_site_allocated(struct da_site *site, uint64_t size)
{
    if (!site)
        return;
    da_lock(&sites.lock);
    catch_up(site);
    add(&site->totals[DA_EVER_ALLOCATED], size);
    add(&site->totals[DA_LIVE_NOW], size);
    add(&site->totals[DA_NEVER_FREED], size);
    sites.live_bytes += size;
    if (sites.live_bytes > sites.peak_bytes)
        sites.peak_bytes = sites.live_bytes;
    note_change(site, DA_BLOCK_ALLOCATED, size);
    da_unlock(&sites.lock);
}

static void end_block(struct da_site *site, uint64_t size, bool freed)
{
    if (!site)
        return;
    da_lock(&sites.lock);
    catch_up(site);
    subtract(&site->totals[DA_LIVE_NOW], size);
    if (freed)
        subtract(&site->totals[DA_NEVER_FREED], size);
    sites.live_bytes -= size;
    note_change(site, DA_BLOCK_ENDED, size);
    da_unlock(&sites.lock);
}

void da_site_freed(struct da_site *site, uint64_t size)
{
    end_block(site, size, true);
}

void da_site_lost(struct da_site *site, uint64_t size)
{
    end_block(site, size, false);
}

void da_site_reached_driver(struct da_site *site)
{
    if (site)
        site->driver_calls++;
}

void da_sites_note_unrecorded(void)
{
    sites.unrecorded++;
}

uint64_t da_sites_unrecorded(void)
{
    return sites.unrecorded;
}

bool da_sites_each(enum da_measure measure, void (*visit)(struct da_holder holder, void *user),
                   void *user)
{
    if (!da_lock_or_give_up(&sites.lock))
        return false;
    for (const struct da_item *item = sites.known.first; item; item = item->next) {
        struct da_site *site = item->value;
        catch_up(site);
        if (site->totals[measure].blocks)
            visit((struct da_holder){site->key.stack, site->key.kind, site->totals,
                                     site->driver_calls, site},
                  user);
    }
    da_unlock(&sites.lock);
    return true;
}

const struct da_levels *da_holder_levels(struct da_holder holder)
{
    assert(sites.has_history);
    da_series_finish(&sites.history, holder.site->series);
    return &holder.site->series->levels;
}

const struct da_interval *da_sites_columns(size_t *count)
{
    *count = da_history_finish(&sites.history, history_time());
    return sites.history.columns;
}

/* A function that ends in a jump leaves no frame, so each kind has a usual name to fall back on. */
const char *da_holder_call(struct da_holder holder)
{
    static const struct {
        const char *driver;
        const char *runtime;
    } usual[DA_KINDS] = {
        [DA_KIND_DEVICE] = {"cuMemAlloc", "cudaMalloc"},
        [DA_KIND_PINNED] = {"cuMemHostAlloc", "cudaHostAlloc"},
        [DA_KIND_MANAGED] = {"cuMemAllocManaged", "cudaMallocManaged"},
        [DA_KIND_STREAM_ORDERED] = {"cuMemAllocAsync", "cudaMallocAsync"},
        [DA_KIND_MAPPED] = {"cuMemCreate", "cuMemCreate"},
    };
    if (holder.stack->call)
        return holder.stack->call->function;
    return holder.stack->through_runtime ? usual[holder.kind].runtime : usual[holder.kind].driver;
}
