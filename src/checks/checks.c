/* Poison, guards and the map from blocks to their call stacks. */
#include "checks/checks.h"

#include <inttypes.h>

#include "base/message.h"
#include "checks/contents.h"
#include "profile/file.h"
#include "profile/holders.h"
#include "profile/sites.h"
#include "stats/block_map.h"

/* All ones is a NaN in every floating-point width, and -1 in every integer. */
#define NEW_BYTE 0xff
#define FREED_BYTE 0xdd
#define GUARD_BYTE 0xa5

#define MOST_FINDINGS 100

static struct da_block_map blocks DA_PER_PROCESS;
static atomic_uint findings DA_PER_PROCESS;

static bool may_report(void)
{
    unsigned count = findings > MOST_FINDINGS ? MOST_FINDINGS + 1 : findings++;
    if (count == MOST_FINDINGS)
        da_message("that makes %d findings; no more will be shown", MOST_FINDINGS);
    return count < MOST_FINDINGS;
}

static struct da_span margin_before(const struct da_checked_block *block)
{
    return (struct da_span){-(int64_t)block->before, block->before};
}

static struct da_span margin_after(const struct da_checked_block *block)
{
    return (struct da_span){(int64_t)block->size, block->after};
}

static void poison(const struct da_checked_block *block, unsigned char byte)
{
    if (da_process_settings()->checks & DA_CHECK_POISON)
        da_contents_fill(block, (struct da_span){0, block->size}, byte);
}

static bool fill_margins(const struct da_checked_block *block)
{
    return da_contents_fill(block, margin_before(block), GUARD_BYTE) &&
           da_contents_fill(block, margin_after(block), GUARD_BYTE);
}

static void lose(const struct da_block_entry *entry)
{
    da_site_lost(entry->site, entry->size);
}

void da_checks_poison_new(const struct da_checked_block *block)
{
    poison(block, NEW_BYTE);
}

void da_checks_allocated(const struct da_checked_block *block)
{
    poison(block, NEW_BYTE);
    if (!da_checks_want_stacks())
        return;
    struct da_block_entry entry = {
        .address = block->address,
        .size = block->size,
        .owner = block->context,
        .site = da_site_here(block->kind),
        .guarded = da_process_settings()->checks & DA_CHECK_GUARD && fill_margins(block),
    };
    if (entry.site && da_block_map_add(&blocks, &entry, lose))
        da_site_allocated(entry.site, entry.size);
    else
        da_sites_note_unrecorded();
    da_profile_follow_peak();
}

static void inspect_margin(const struct da_checked_block *block, struct da_span margin,
                           const struct da_site *site)
{
    struct da_changes changes = da_contents_compare(block, margin, GUARD_BYTE);
    if (!changes.count || !may_report())
        return;
    da_message("guard: the program overran block 0x%" PRIx64 " of %" PRIu64
               " bytes on device %d: %" PRIu64 " byte%s changed %s, the first at offset %" PRId64,
               block->address, block->size, block->device, changes.count, da_plural(changes.count),
               margin.offset < 0 ? "before its start" : "past its end", changes.first);
    da_stack_show("  allocated", da_site_stack(site));
    da_stack_show("  freed", da_stack_here());
}

void da_checks_inspect(const struct da_checked_block *block)
{
    struct da_block_entry entry;
    if (da_block_map_find(&blocks, block->address, &entry) && entry.guarded) {
        inspect_margin(block, margin_before(block), entry.site);
        inspect_margin(block, margin_after(block), entry.site);
    }
    poison(block, FREED_BYTE);
}

void da_checks_freed(uint64_t address)
{
    struct da_block_entry entry;
    if (da_block_map_take(&blocks, address, &entry))
        da_site_freed(entry.site, entry.size);
}

void da_checks_bad_free(uint64_t address)
{
    if (!da_process_settings()->checks || !may_report())
        return;
    da_message("the program freed 0x%" PRIx64 ", which is already free or not the start of a block",
               address);
    da_stack_show("  freed", da_stack_here());
}

void da_checks_context_ended(const struct da_context *context)
{
    da_block_map_drop_owner(&blocks, context, lose);
}
