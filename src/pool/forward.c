#include "pool/forward.h"

#include "checks/checks.h"
#include "compat/mapped.h"
#include "driver/driver.h"
#include "pool/accounts.h"
#include "profile/sites.h"

static struct da_book ledger;

/* A stream or a pool may belong to another device than the current context does. */
static void find_owner(struct da_book_entry *block)
{
    CUcontext context = NULL;
    CUpointer_attribute wanted[] = {CU_POINTER_ATTRIBUTE_CONTEXT,
                                    CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL};
    void *answers[] = {&context, &block->device};
    if (da_driver.cuPointerGetAttributes(DA_COUNT(wanted), wanted, answers, block->address) ||
        block->device < 0)
        block->device = da_default_account_device();
    if (block->kind == DA_KIND_STREAM_ORDERED)
        return;
    if (!context)
        da_driver.cuCtxGetCurrent(&context);
    block->owner = context;
}

static void enter(struct da_book_entry block)
{
    find_owner(&block);
    da_account_allocated(&block);
    if (!da_book_add(&ledger, &block, da_account_lost)) {
        da_account_lost(&block);
        da_sites_note_unrecorded();
    }
}

CUresult da_ledger_allocated(CUresult result, enum da_kind kind, const CUdeviceptr *address,
                             uint64_t size)
{
    bool wanted = kind != DA_KIND_DEVICE || da_checks_want_stacks();
    if (result == CUDA_SUCCESS && wanted && address && *address)
        enter((struct da_book_entry){.address = *address, .size = size, .kind = kind});
    if (result == CUDA_ERROR_OUT_OF_MEMORY)
        da_account_failed(kind, da_default_account_device());
    return result;
}

struct da_ledger_free da_ledger_freeing(CUdeviceptr address)
{
    struct da_ledger_free pending = {0};
    pending.known = da_book_take(&ledger, address, &pending.block);
    return pending;
}

CUresult da_ledger_freed(CUresult result, const struct da_ledger_free *pending)
{
    if (!pending->known)
        return result;
    if (result == CUDA_SUCCESS)
        da_account_freed(&pending->block);
    else if (!da_book_add(&ledger, &pending->block, da_account_lost))
        da_account_lost(&pending->block);
    return result;
}

void da_ledger_context_ended(CUcontext context)
{
    if (context)
        da_book_drop_owner(&ledger, context, da_account_lost);
}

void da_ledger_after_fork(void)
{
    ledger = (struct da_book){0};
    da_mapped_after_fork();
    da_accounts_after_fork();
}
