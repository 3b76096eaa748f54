/* Filling blocks and their margins, and reporting what has changed there. */
#include "checks/checks.h"

#include <inttypes.h>

#include "base/message.h"
#include "checks/contents.h"
#include "ledger/ledger.h"
#include "profile/holders.h"
#include "profile/sites.h"

/* All ones is a NaN in every floating-point width, and -1 in every integer. */
#define NEW_BYTE 0xff
#define FREED_BYTE 0xdd
#define GUARD_BYTE 0xa5

#define MOST_FINDINGS 100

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

bool da_checks_allocated(const struct da_checked_block *block)
{
    poison(block, NEW_BYTE);
    return block->before && fill_margins(block);
}

static void inspect_margin(const struct da_checked_block *block, struct da_span margin)
{
    struct da_changes changes = da_contents_compare(block, margin, GUARD_BYTE);
    if (!changes.count || !may_report())
        return;
    da_message("guard: the program overran block 0x%" PRIx64 " of %" PRIu64
               " bytes on device %d: %" PRIu64 " byte%s changed %s, the first at offset %" PRId64,
               block->address, block->size, block->device, changes.count, da_plural(changes.count),
               margin.offset < 0 ? "before its start" : "past its end", changes.first);
    const struct da_site *site = da_ledger_site_of(block->address);
    if (site)
        da_stack_show("  allocated", da_site_stack(site));
    da_stack_show("  freed", da_stack_here());
}

void da_checks_inspect(const struct da_checked_block *block, bool is_guarded)
{
    if (is_guarded) {
        inspect_margin(block, margin_before(block));
        inspect_margin(block, margin_after(block));
    }
    poison(block, FREED_BYTE);
}

void da_checks_bad_free(uint64_t address)
{
    if (!da_process_settings()->checks || !may_report())
        return;
    da_message("the program freed 0x%" PRIx64 ", which is already free or not the start of a block",
               address);
    da_stack_show("  freed", da_stack_here());
}
