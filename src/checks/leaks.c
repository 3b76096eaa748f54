#include "checks/leaks.h"

#include <inttypes.h>

#include "base/lock.h"
#include "base/message.h"
#include "base/pages.h"
#include "base/pool.h"
#include "base/tree.h"

#define MOST_GROUPS 10

struct tally {
    uint64_t blocks;
    uint64_t bytes;
};

struct site {
    struct da_range range; /* keyed by the stack's hash */
    struct da_stack stack;
    struct tally live;
    struct tally unfreed;
    /* A new peak only counts `peaks` up. A site copies its tally when it next changes. */
    struct tally at_peak;
    uint64_t peaks_seen;
};

struct block {
    struct da_range range;
    struct site *site;
    const void *owner;
};

static struct leaks {
    struct da_lock lock;
    struct da_host host;
    struct da_pool site_records;
    struct da_pool block_records;
    struct da_tree sites;
    struct da_tree blocks;
    uint64_t live_bytes;
    uint64_t peak_bytes;
    uint64_t peaks;
    uint64_t unrecorded;
} leaks;

static void catch_up(struct site *site)
{
    if (site->peaks_seen != leaks.peaks)
        site->at_peak = site->live;
    site->peaks_seen = leaks.peaks;
}

static void add(struct tally *tally, uint64_t blocks, uint64_t bytes)
{
    tally->blocks += blocks;
    tally->bytes += bytes;
}

static void subtract(struct tally *tally, uint64_t bytes)
{
    tally->blocks--;
    tally->bytes -= bytes;
}

static struct site *site_for(const struct da_stack *stack)
{
    uint64_t key = 0;
    for (size_t i = 0; i < stack->depth; i++)
        key = (key ^ key >> 32 ^ (uintptr_t)stack->frames[i]) * UINT64_C(0x9e3779b97f4a7c15);
    struct site *site;
    for (; (site = (struct site *)da_tree_at(&leaks.sites, key)); key++)
        if (!memcmp(&site->stack, stack, sizeof *stack))
            return site;
    site = da_pool_take(&leaks.site_records);
    if (site) {
        *site = (struct site){.range = {.base = key}, .stack = *stack};
        da_tree_insert(&leaks.sites, &site->range);
    }
    return site;
}

static void remove_block(struct block *block)
{
    catch_up(block->site);
    subtract(&block->site->live, block->range.size);
    leaks.live_bytes -= block->range.size;
    da_tree_remove(&leaks.blocks, &block->range);
    da_pool_give(&leaks.block_records, block);
}

static void add_block(struct block *block)
{
    struct da_range *stale = da_tree_at(&leaks.blocks, block->range.base);
    if (stale)
        remove_block((struct block *)stale);
    da_tree_insert(&leaks.blocks, &block->range);
    catch_up(block->site);
    add(&block->site->live, 1, block->range.size);
    add(&block->site->unfreed, 1, block->range.size);
    leaks.live_bytes += block->range.size;
    if (leaks.live_bytes > leaks.peak_bytes) {
        leaks.peak_bytes = leaks.live_bytes;
        leaks.peaks++;
    }
}

void da_leaks_allocated(const void *owner, uint64_t address, uint64_t size)
{
    struct da_stack stack;
    da_stack_capture(&stack);
    da_lock(&leaks.lock);
    if (!leaks.site_records.host) {
        leaks.host = da_host_start(&da_pages);
        leaks.site_records = da_pool_start(&leaks.host, sizeof(struct site));
        leaks.block_records = da_pool_start(&leaks.host, sizeof(struct block));
    }
    struct site *site = site_for(&stack);
    struct block *block = site ? da_pool_take(&leaks.block_records) : NULL;
    if (block) {
        *block = (struct block){{.base = address, .size = size}, site, owner};
        add_block(block);
    } else {
        leaks.unrecorded++;
    }
    da_unlock(&leaks.lock);
}

void da_leaks_freed(uint64_t address)
{
    da_lock(&leaks.lock);
    struct block *block = (struct block *)da_tree_at(&leaks.blocks, address);
    if (block) {
        subtract(&block->site->unfreed, block->range.size);
        remove_block(block);
    }
    da_unlock(&leaks.lock);
}

void da_leaks_drop(const void *owner)
{
    da_lock(&leaks.lock);
    DA_TREE_EACH (range, &leaks.blocks)
        if (((struct block *)range)->owner == owner)
            remove_block((struct block *)range);
    da_unlock(&leaks.lock);
}

bool da_leaks_stack_of(uint64_t address, struct da_stack *stack)
{
    da_lock(&leaks.lock);
    const struct block *block = (struct block *)da_tree_at(&leaks.blocks, address);
    if (block)
        *stack = block->site->stack;
    da_unlock(&leaks.lock);
    return block != NULL;
}

/* The largest groups, copied out so that symbols are looked up with no lock held. */
struct ranking {
    struct tally total;
    size_t sites;
    struct group {
        struct tally tally;
        const struct da_stack *stack;
    } groups[MOST_GROUPS + 1];
};

static void rank(struct ranking *ranking, struct tally tally, const struct da_stack *stack)
{
    if (!tally.blocks)
        return;
    add(&ranking->total, tally.blocks, tally.bytes);
    size_t i = da_min(ranking->sites++, MOST_GROUPS);
    for (; i && ranking->groups[i - 1].tally.bytes < tally.bytes; i--)
        ranking->groups[i] = ranking->groups[i - 1];
    ranking->groups[i] = (struct group){tally, stack};
}

static void show(const char *title, const struct ranking *ranking)
{
    da_message("%s: %s in %" PRIu64 " block%s, from %zu call stack%s", title,
               da_size_text(ranking->total.bytes).text, ranking->total.blocks,
               da_plural(ranking->total.blocks), ranking->sites, da_plural(ranking->sites));
    for (size_t i = 0; i < da_min(ranking->sites, MOST_GROUPS); i++) {
        const struct group *group = &ranking->groups[i];
        da_message(
            "  %s in %" PRIu64 " block%s, allocated at:", da_size_text(group->tally.bytes).text,
            group->tally.blocks, da_plural(group->tally.blocks));
        da_stack_show(group->stack);
    }
    if (ranking->sites > MOST_GROUPS)
        da_message("  and %zu smaller", ranking->sites - MOST_GROUPS);
}

void da_leaks_report(void)
{
    struct ranking unfreed = {0};
    struct ranking at_peak = {0};
    if (!da_lock_or_give_up(&leaks.lock))
        return;
    DA_TREE_EACH (range, &leaks.sites) {
        struct site *site = (struct site *)range;
        catch_up(site);
        rank(&unfreed, site->unfreed, &site->stack);
        rank(&at_peak, site->at_peak, &site->stack);
    }
    uint64_t unrecorded = leaks.unrecorded;
    da_unlock(&leaks.lock);
    show("never freed", &unfreed);
    show("live at the peak", &at_peak);
    if (unrecorded)
        da_message("%" PRIu64 " more went unrecorded for lack of host memory", unrecorded);
}

void da_leaks_after_fork(void)
{
    leaks = (struct leaks){0};
}
