/* The accounts of the memory that the driver serves. */
#include "stats/forwarded.h"

#include "process/environment.h"
#include "stats/trace_writer.h"

static struct da_lock lock DA_PER_PROCESS;

/* Finds or makes the account. NULL when the host has no memory. */
static struct da_counters *counters_for(enum da_kind kind, int device, enum da_server server)
{
    DA_EACH_ACCOUNT (account)
        if (account->kind == kind && account->device == device && account->server == server)
            return account->counters;
    return da_account_add(sizeof(struct da_counters), 0, device, kind, server);
}

void da_forwarded_count(const struct da_block_entry *block, enum da_action action)
{
    bool native = da_kind_is_native(da_process_settings(), block->kind);
    if (block->kind == DA_KIND_DEVICE && !native)
        return;
    da_lock(&lock);
    struct da_counters *counters =
        counters_for(block->kind, block->device, native ? DA_BY_NATIVE : DA_BY_DRIVER);
    if (counters)
        da_count_driver_block(counters, action, block->size, native);
    da_unlock(&lock);
}

void da_forwarded_trace(const struct da_block_entry *block, enum da_action action)
{
    if (da_kind_is_native(da_process_settings(), block->kind))
        da_trace_row(block->device, block->kind, action, block->address, block->size);
}
