#include "pool/accounts.h"

#include "checks/checks.h"
#include "checks/report.h"
#include "driver/driver.h"
#include "profile/sites.h"
#include "stats/shared.h"

struct account {
    struct da_counters counters;
    struct account *next;
    int device;
};

static struct accounts {
    struct da_lock lock;
    struct account *of_kind[DA_KINDS];
    struct da_counters unpublished; /* for device memory, and when the host has no memory */
} accounts;

static struct da_counters *counters_for(enum da_kind kind, int device)
{
    if (kind == DA_KIND_DEVICE)
        return &accounts.unpublished;
    for (struct account *account = accounts.of_kind[kind]; account; account = account->next)
        if (account->device == device)
            return &account->counters;
    struct account *account =
        da_record_add_counters(sizeof *account, offsetof(struct account, counters), device, kind);
    if (!account)
        return &accounts.unpublished;
    account->device = device;
    account->next = accounts.of_kind[kind];
    accounts.of_kind[kind] = account;
    return &account->counters;
}

void da_account_allocated(struct da_book_entry *block)
{
    if (block->size && da_checks_want_stacks())
        block->site = da_site_here(block->kind);
    da_lock(&accounts.lock);
    struct da_counters *counters = counters_for(block->kind, block->device);
    counters->allocations++;
    counters->live_bytes += block->size;
    counters->peak_live_bytes = da_max(counters->peak_live_bytes, counters->live_bytes);
    da_unlock(&accounts.lock);
    da_site_allocated(block->site, block->size);
}

void da_account_freed(const struct da_book_entry *block)
{
    da_lock(&accounts.lock);
    struct da_counters *counters = counters_for(block->kind, block->device);
    counters->frees++;
    counters->live_bytes -= block->size;
    da_unlock(&accounts.lock);
    da_site_freed(block->site, block->size);
}

void da_account_lost(const struct da_book_entry *block)
{
    da_lock(&accounts.lock);
    struct da_counters *counters = counters_for(block->kind, block->device);
    counters->dropped_blocks++;
    counters->dropped_bytes += block->size;
    counters->live_bytes -= block->size;
    da_unlock(&accounts.lock);
    da_site_lost(block->site, block->size);
}

void da_account_failed(enum da_kind kind, int device)
{
    da_lock(&accounts.lock);
    counters_for(kind, device)->failures++;
    da_unlock(&accounts.lock);
    da_report_out_of_memory();
}

int da_default_account_device(void)
{
    CUdevice device;
    return da_driver.cuCtxGetDevice(&device) == CUDA_SUCCESS ? device : 0;
}

void da_accounts_after_fork(void)
{
    accounts = (struct accounts){0};
}
