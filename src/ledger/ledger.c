/* Passing each block's record to the balance, the counters, the trace and the call sites. */
#include "ledger/ledger.h"

#include "arena/arena.h"
#include "base/message.h"
#include "base/text.h"
#include "ledger/block_map.h"
#include "process/environment.h"
#include "profile/file.h"
#include "profile/sites.h"
#include "stats/trace_writer.h"

/* There are two maps because one is used under an arena's lock, and the other takes that lock. */
static struct da_block_map pooled DA_PER_PROCESS;
static struct da_block_map forwarded DA_PER_PROCESS;

static DA_THREAD_LOCAL struct da_site *expected_site;

bool da_ledger_keeps_stacks(void)
{
    const struct da_settings *settings = da_process_settings();
    return settings->checks & (DA_CHECK_LEAKS | DA_CHECK_GUARD) || *settings->profile_path;
}

bool da_ledger_has_listeners(void)
{
    return da_ledger_keeps_stacks() || da_trace_is_open();
}

/* Finds or makes the counters of the driver's blocks. NULL when the host has no memory. */
static struct da_counters *counters_for(enum da_kind kind, int device, enum da_server server)
{
    DA_EACH_ACCOUNT (account)
        if (account->kind == kind && account->device == device && account->server == server)
            return account->counters;
    struct da_counters *counters = da_shared_allocate(sizeof *counters);
    return counters && da_account_add(counters, device, kind, server) ? counters : NULL;
}

static void count(const struct da_record *block, enum da_action action)
{
    static struct da_lock lock DA_PER_PROCESS;
    bool native = da_kind_is_native(da_process_settings(), block->kind);
    /* The calls of a guest, failed ones too, are in the tally of forwarded calls. */
    if (block->kind == DA_KIND_DEVICE && !native && action == DA_ALLOCATE_FAILURE)
        return;
    if (block->host) {
        da_arena_count_guest(block->host, action, block->size);
        return;
    }
    /* Device memory that has no arena to count it is shown as the native strategy shows it. */
    native |= block->kind == DA_KIND_DEVICE;
    da_lock(&lock);
    struct da_counters *counters =
        counters_for(block->kind, block->device, native ? DA_BY_NATIVE : DA_BY_DRIVER);
    if (counters)
        da_count_driver_block(counters, action, block->size, native);
    da_unlock(&lock);
}

/* A trace is for replay, so it has the kinds that an arena is to serve. */
static bool is_traced(enum da_kind kind)
{
    return kind == DA_KIND_DEVICE ||
           (kind < DA_POOLED_KINDS && da_process_settings()->pooled & 1U << kind);
}

/* A dropped block is shown as freed, since its address will be seen again. */
static void trace(const struct da_record *block, enum da_action action)
{
    static atomic_uint kinds_told DA_PER_PROCESS;
    unsigned bit = 1U << block->kind;
    if (!da_trace_is_open() || block->kind >= DA_KINDS)
        return;
    if (is_traced(block->kind))
        da_trace_row(block->device, block->kind, action == DA_DROP ? DA_FREE : action,
                     block->address, block->size);
    else if (action == DA_ALLOCATE && !(atomic_fetch_or(&kinds_told, bit) & bit))
        da_message(
            "DEVALLOC_TRACE leaves out %s memory, %s; the statistics and the profile have it",
            da_kind_in_words(block->kind),
            block->kind < DA_POOLED_KINDS ? "since --pool does not name it"
                                          : "which no arena can serve");
}

/* Tells everybody but the trace, whose row for a free has to come before the free. */
static void tell(const struct da_record *block, enum da_action action)
{
    if (!block->is_pooled && block->kind < DA_KINDS)
        count(block, action);
    if (action == DA_ALLOCATE)
        da_site_allocated(block->site, block->size);
    else if (action == DA_FREE)
        da_site_freed(block->site, block->size);
    else if (action == DA_DROP)
        da_site_lost(block->site, block->size);
}

static void emit(const struct da_record *block, enum da_action action)
{
    trace(block, action);
    tell(block, action);
}

/* The driver packs device blocks of up to half a page together, and takes that page only once. */
static bool shares_a_page(const struct da_record *block)
{
    return block->kind == DA_KIND_DEVICE && block->size <= DA_DEVICE_PAGE / 2;
}

/* Adds `change` to the blocks in a block's page. Says whether the page is now taken or left. */
static bool changes_page(const struct da_record *block, int change)
{
    static struct da_lock lock DA_PER_PROCESS;
    static struct da_block_map pages DA_PER_PROCESS; /* each `size` is a count of blocks */
    struct da_record page = {.address = da_round_down(block->address, DA_DEVICE_PAGE)};
    da_lock(&lock);
    bool was_known = da_block_map_take(&pages, page.address, &page);
    page.size += (uint64_t)change;
    bool is_known =
        (change > 0 || (was_known && page.size)) && da_block_map_add(&pages, &page, NULL);
    da_unlock(&lock);
    return was_known != is_known;
}

enum da_outcome da_ledger_reserve(const struct da_record *block, enum da_effort effort)
{
    return da_balance_reserve(block->balance, block->charge, effort);
}

void da_ledger_cancel(const struct da_record *block)
{
    da_balance_cancel(block->balance, block->charge);
}

void da_ledger_release(const struct da_record *block, enum da_action action)
{
    struct da_charge charge = block->charge;
    tell(block, action);
    if (shares_a_page(block) && !changes_page(block, -1))
        charge.footprint = 0;
    da_balance_release(block->balance, charge);
}

/* Ends a block that went without a free. */
static void lose(const struct da_record *block)
{
    trace(block, DA_DROP);
    da_ledger_release(block, DA_DROP);
}

static bool remember(const struct da_record *block)
{
    if (da_block_map_add(&forwarded, block, lose)) {
        trace(block, DA_ALLOCATE);
        return true;
    }
    da_ledger_release(block, DA_DROP);
    da_sites_note_unrecorded();
    return false;
}

bool da_ledger_commit(struct da_record *block)
{
    uint64_t footprint = block->charge.footprint;
    if (block->kind < DA_KINDS && block->size && da_ledger_keeps_stacks())
        block->site = da_site_here(block->kind);
    da_site_reached_driver(block->site);
    if (shares_a_page(block) && !changes_page(block, 1))
        footprint = 0;
    /* A pool's growth was reserved in whole pages, but a block takes only its size of the pool. */
    if (block->charge.kind == DA_KIND_STREAM_ORDERED)
        footprint = block->size;
    da_balance_commit(block->balance, block->charge, footprint);
    if (!shares_a_page(block))
        block->charge.footprint = footprint;
    tell(block, DA_ALLOCATE);
    if (block->kind == DA_KIND_MAPPED)
        trace(block, DA_ALLOCATE);
    bool is_remembered = block->kind == DA_KIND_MAPPED || remember(block);
    if (block->site)
        da_profile_follow_peak();
    return is_remembered;
}

void da_ledger_fail(const struct da_record *block)
{
    emit(block, DA_ALLOCATE_FAILURE);
}

bool da_ledger_take(uint64_t address, struct da_record *block)
{
    bool is_known = da_block_map_take(&forwarded, address, block);
    if (is_known)
        trace(block, DA_FREE);
    return is_known;
}

void da_ledger_restore(const struct da_record *block)
{
    remember(block);
}

void da_ledger_drop_owner(const void *owner)
{
    da_block_map_drop_owner(&forwarded, owner, lose);
}

void da_ledger_expect(enum da_kind kind)
{
    expected_site = da_ledger_keeps_stacks() ? da_site_here(kind) : NULL;
}

void da_ledger_served(bool reached_driver)
{
    if (reached_driver)
        da_site_reached_driver(expected_site);
    if (expected_site)
        da_profile_follow_peak();
}

/* Ends a block whose context is ending, and whose address another arena has already been given. */
static void lose_site(const struct da_record *block)
{
    tell(block, DA_DROP);
}

void da_ledger_observe(struct da_arena *arena, enum da_action action, uint64_t address,
                       uint64_t size)
{
    struct da_record block = {
        address,           size,          arena->config.kind, arena->config.balance->device,
        .is_pooled = true, .owner = arena};
    struct da_record known;
    if (action == DA_ALLOCATE && da_ledger_keeps_stacks()) {
        block.site = expected_site;
        if (!block.site || !da_block_map_add(&pooled, &block, lose_site)) {
            block.site = NULL;
            da_sites_note_unrecorded();
        }
    } else if (da_block_map_find(&pooled, address, &known) && known.owner == arena) {
        da_block_map_take(&pooled, address, &block);
    }
    emit(&block, action);
}

struct da_site *da_ledger_site_of(uint64_t address)
{
    struct da_record block;
    return da_block_map_find(&pooled, address, &block) ? block.site : NULL;
}
