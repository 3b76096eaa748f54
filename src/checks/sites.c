#include "checks/sites.h"

#include "base/lock.h"
#include "base/pages.h"
#include "base/pool.h"
#include "base/tree.h"

struct da_site {
    struct da_range range; /* keyed by the stack's hash */
    struct da_stack stack;
    enum da_kind kind;
    struct da_holding tallies[DA_MEASURES];
    /* A new peak only counts `peaks` up. A site copies its tally when it next changes. */
    uint64_t peaks_seen;
};

static struct sites {
    struct da_lock lock;
    struct da_host host;
    struct da_pool records;
    struct da_tree tree;
    uint64_t live_bytes;
    uint64_t peak_bytes;
    uint64_t peaks;
    _Atomic uint64_t unrecorded;
} sites;

static struct da_site *site_for(const struct da_stack *stack, enum da_kind kind)
{
    uint64_t key = kind;
    for (size_t i = 0; i < stack->depth; i++)
        key = (key ^ key >> 32 ^ (uintptr_t)stack->frames[i]) * UINT64_C(0x9e3779b97f4a7c15);
    struct da_site *site;
    for (; (site = (struct da_site *)da_tree_at(&sites.tree, key)); key++)
        if (site->kind == kind && !memcmp(&site->stack, stack, sizeof *stack))
            return site;
    if (!sites.records.host) {
        sites.host = da_host_start(&da_pages);
        sites.records = da_pool_start(&sites.host, sizeof *site);
    }
    site = da_pool_take(&sites.records);
    if (site) {
        *site = (struct da_site){.range = {.base = key}, .stack = *stack, .kind = kind};
        da_tree_insert(&sites.tree, &site->range);
    }
    return site;
}

struct da_site *da_site_here(enum da_kind kind)
{
    struct da_stack stack;
    da_stack_capture(&stack);
    da_lock(&sites.lock);
    struct da_site *site = site_for(&stack, kind);
    da_unlock(&sites.lock);
    return site;
}

const struct da_stack *da_site_stack(const struct da_site *site)
{
    return &site->stack;
}

enum da_kind da_site_kind(const struct da_site *site)
{
    return site->kind;
}

static void catch_up(struct da_site *site)
{
    if (site->peaks_seen != sites.peaks)
        site->tallies[DA_LIVE_AT_PEAK] = site->tallies[DA_LIVE_NOW];
    site->peaks_seen = sites.peaks;
}

static void add(struct da_holding *tally, uint64_t size)
{
    tally->blocks++;
    tally->bytes += size;
}

static void subtract(struct da_holding *tally, uint64_t size)
{
    tally->blocks--;
    tally->bytes -= size;
}

void da_site_allocated(struct da_site *site, uint64_t size)
{
    if (!site)
        return;
    da_lock(&sites.lock);
    catch_up(site);
    add(&site->tallies[DA_LIVE_NOW], size);
    add(&site->tallies[DA_NEVER_FREED], size);
    sites.live_bytes += size;
    if (sites.live_bytes > sites.peak_bytes) {
        sites.peak_bytes = sites.live_bytes;
        sites.peaks++;
    }
    da_unlock(&sites.lock);
}

static void end_block(struct da_site *site, uint64_t size, bool freed)
{
    if (!site)
        return;
    da_lock(&sites.lock);
    catch_up(site);
    subtract(&site->tallies[DA_LIVE_NOW], size);
    if (freed)
        subtract(&site->tallies[DA_NEVER_FREED], size);
    sites.live_bytes -= size;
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
    DA_TREE_EACH (range, &sites.tree) {
        struct da_site *site = (struct da_site *)range;
        catch_up(site);
        if (site->tallies[measure].blocks)
            visit((struct da_holder){site, site->tallies[measure]}, user);
    }
    da_unlock(&sites.lock);
    return true;
}

void da_sites_after_fork(void)
{
    sites = (struct sites){0};
}
