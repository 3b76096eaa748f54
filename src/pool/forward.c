/* Taking the driver's own blocks through the ledger. */
#include "pool/forward.h"

#include <unistd.h>

#include "base/message.h"
#include "checks/checks.h"
#include "ledger/ledger.h"
#include "pool/driver_pools.h"
#include "pool/explain.h"
#include "pool/registry.h"
#include "tracking/capture.h"

/* The pitch of every device so far is a multiple of this. A larger one is made up for after. */
#define USUAL_PITCH_UNIT 512

struct da_record da_request_for(enum da_kind kind, CUdevice device, uint64_t size)
{
    uint64_t footprint = kind == DA_KIND_DEVICE ? da_in_pages(size) : size;
    if (kind == DA_KIND_PINNED || kind == DA_KIND_MANAGED)
        footprint = da_round_up(da_min(size, DA_LARGEST_REQUEST), (uint64_t)getpagesize());
    return (struct da_record){.size = size,
                              .kind = kind,
                              .device = device,
                              .balance = da_balance_of(device),
                              .charge = {kind, size, .footprint = footprint}};
}

static bool is_native(enum da_kind kind)
{
    return da_kind_is_native(da_process_settings(), kind);
}

static void lose_blocks_of(struct da_context *context)
{
    da_ledger_drop_owner(context->handle);
}

/* Finds the context that a block ends with, which under a green context only the driver knows. */
static void find_owner(struct da_record *block)
{
    static struct da_listener listener = {.ended = lose_blocks_of};
    CUcontext context = NULL;
    if (block->kind == DA_KIND_STREAM_ORDERED || block->kind == DA_KIND_MAPPED)
        return;
    da_listen(&listener);
    if (block->kind != DA_KIND_ARRAY) {
        da_driver.cuPointerGetAttributes(1, &(CUpointer_attribute){CU_POINTER_ATTRIBUTE_CONTEXT},
                                         &(void *){&context}, block->address);
    } else {
        const struct da_context *root = da_context_root(da_context_current());
        context = root ? root->handle : NULL;
    }
    block->owner = context ? context : da_current_handle();
}

/* Chooses the counters for a block. Memory that has no device counts on the first. */
static void find_account(struct da_record *block)
{
    block->device = block->device < 0 ? 0 : block->device;
    block->host = block->kind == DA_KIND_DEVICE ? da_arena_for_guests() : NULL;
    da_note_gpu(block->device);
}

static void check_native_block(const struct da_record *block)
{
    static atomic_uint kinds_told;
    unsigned kind = 1U << block->kind;
    if (da_process_settings()->checks & DA_CHECK_GUARD &&
        !(atomic_fetch_or(&kinds_told, kind) & kind))
        da_message("DEVALLOC_CHECK=guard needs an arena, and the driver serves this %s memory",
                   da_kind_name(block->kind));
    if (da_checks_touch_memory() && !da_nested)
        da_checks_allocated(
            &(struct da_checked_block){block->address, block->size, block->kind, block->device,
                                       .context = da_context_root(da_context_current())});
}

/* Enters a block that the driver has served. False if the host has no memory to remember it. */
static bool commit(struct da_record *block, uint64_t address)
{
    block->address = address;
    find_owner(block);
    find_account(block);
    if (block->kind == DA_KIND_STREAM_ORDERED)
        da_driver_pool_served(block);
    if (!da_ledger_commit(block))
        return false;
    if (is_native(block->kind))
        check_native_block(block);
    return true;
}

/* A limit cannot follow a block that the ledger could not remember, so that one is given back. */
static bool commit_or_free(struct da_record *block, uint64_t address)
{
    if (commit(block, address) || block->kind != DA_KIND_DEVICE ||
        da_balance_room(block->balance, block->kind) == UINT64_MAX)
        return true;
    DA_IN_DRIVER(da_driver.cuMemFree_v2(address));
    return false;
}

/* Counts a call as "forwarded", unless the native strategy served it or ran out of memory. */
static void tally(enum da_kind kind, CUresult result)
{
    if (is_native(kind) && (result == CUDA_SUCCESS || result == CUDA_ERROR_OUT_OF_MEMORY))
        return;
    if (kind == DA_KIND_DEVICE)
        da_tally_add(DA_FORWARDED_ALLOCATIONS);
    else if (kind == DA_KIND_MANAGED)
        da_tally_add(DA_FORWARDED_MANAGED);
    else if (kind == DA_KIND_STREAM_ORDERED)
        da_tally_add(DA_FORWARDED_STREAM_ORDERED);
}

static void fail(struct da_record *block, enum da_outcome cause)
{
    find_account(block);
    da_ledger_fail(block);
    /* The driver's own refusal of a kind that devalloc never serves needs no word from it. */
    bool is_ours =
        block->kind == DA_KIND_DEVICE || is_native(block->kind) || cause == DA_OVER_BUDGET;
    da_explain_failure(&(struct da_shortage){block->kind, block->balance, block->size, cause,
                                             .is_quiet = !is_ours});
}

struct da_forwarding da_forwarding_begin(struct da_record block, CUstream stream)
{
    struct da_forwarding forwarding = {
        block, .request = {block.balance, block.charge.kind, block.charge.bytes, .stream = stream}};
    /* A nested call may not make room, so its first try is its last. */
    forwarding.request.effort = DA_LAST_RESORT;
    if (!da_nested)
        da_request_begin(&forwarding.request);
    return forwarding;
}

/* In a stream callback the driver would refuse for that reason, whatever the size. */
CUresult da_forwarding_reserve(struct da_forwarding *forwarding)
{
    forwarding->reserved = da_ledger_reserve(&forwarding->block, forwarding->request.effort);
    if (forwarding->reserved == DA_DONE)
        return CUDA_SUCCESS;
    return da_thread_refusal() == CUDA_ERROR_NOT_PERMITTED ? CUDA_ERROR_NOT_PERMITTED
                                                           : CUDA_ERROR_OUT_OF_MEMORY;
}

static enum da_outcome outcome_of(CUresult result)
{
    return result == CUDA_ERROR_OUT_OF_MEMORY ? DA_DEVICE_FULL : DA_DONE;
}

static bool is_worth_repeating(struct da_request *request, enum da_outcome outcome)
{
    if (da_nested) {
        request->cause = outcome;
        return false;
    }
    if (da_lacks_room(outcome))
        request->context = da_context_root(da_context_current());
    return da_request_again(request, outcome);
}

bool da_forwarding_again(struct da_forwarding *forwarding, CUresult result)
{
    bool was_reserved = forwarding->reserved == DA_DONE;
    if (was_reserved && result != CUDA_SUCCESS)
        da_ledger_cancel(&forwarding->block);
    bool was_refused = !was_reserved && result == CUDA_ERROR_OUT_OF_MEMORY;
    return is_worth_repeating(&forwarding->request,
                              was_refused ? forwarding->reserved : outcome_of(result));
}

CUresult da_forwarding_end(struct da_forwarding *forwarding, CUresult result,
                           const uint64_t *address)
{
    struct da_record *block = &forwarding->block;
    enum da_outcome cause = forwarding->request.cause;
    if (result == CUDA_SUCCESS && (!address || !*address)) {
        da_ledger_cancel(block);
    } else if (result == CUDA_SUCCESS && !commit_or_free(block, *address)) {
        result = CUDA_ERROR_OUT_OF_MEMORY;
        cause = DA_HOST_FULL;
    }
    tally(block->kind, result);
    if (result == CUDA_ERROR_OUT_OF_MEMORY) {
        block->address = 0;
        fail(block, cause);
    }
    return result;
}

bool da_retry(struct da_request *request, CUdevice device, CUresult result)
{
    if (!request->balance)
        request->balance =
            da_balance_of(device == DA_CURRENT_DEVICE ? da_current_device() : device);
    return is_worth_repeating(request, outcome_of(result));
}

CUresult da_forward_allocation(CUdeviceptr *pointer, size_t size)
{
    struct da_record block = da_request_for(DA_KIND_DEVICE, da_current_device(), size);
    return DA_FORWARDED(&block, NULL, da_driver.cuMemAlloc_v2(pointer, size), pointer);
}

static uint64_t size_of_rows(uint64_t pitch, uint64_t height)
{
    uint64_t size;
    return __builtin_mul_overflow(pitch, height, &size) ? UINT64_MAX : size;
}

/* Reserves a pitched block again, at the size that the driver gave it. It is freed if refused. */
static CUresult reserve_as_given(struct da_forwarding *forwarding, CUdeviceptr pointer,
                                 uint64_t size)
{
    struct da_record guess = forwarding->block;
    forwarding->block = da_request_for(DA_KIND_DEVICE, guess.device, size);
    forwarding->request.size = size;
    forwarding->reserved = da_balance_amend(guess.balance, guess.charge, forwarding->block.charge);
    if (forwarding->reserved == DA_DONE)
        return CUDA_SUCCESS;
    DA_IN_DRIVER(da_driver.cuMemFree_v2(pointer));
    da_ledger_cancel(&guess);
    return CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult da_forward_pitched(CUdeviceptr *pointer, size_t *pitch, size_t width, size_t height,
                            unsigned element)
{
    struct da_record block =
        da_request_for(DA_KIND_DEVICE, da_current_device(), size_of_rows(width, height));
    uint64_t likely_pitch = da_round_up(da_min(width, DA_LARGEST_REQUEST), USUAL_PITCH_UNIT);
    block.charge.footprint = da_in_pages(size_of_rows(likely_pitch, height));
    struct da_forwarding forwarding = da_forwarding_begin(block, NULL);
    CUresult result;
    do {
        result = da_forwarding_reserve(&forwarding);
        if (result == CUDA_SUCCESS)
            result =
                DA_IN_DRIVER(da_driver.cuMemAllocPitch_v2(pointer, pitch, width, height, element));
        if (result == CUDA_SUCCESS)
            result = reserve_as_given(&forwarding, *pointer, size_of_rows(*pitch, height));
    } while (da_forwarding_again(&forwarding, result));
    return da_forwarding_end(&forwarding, result, (const uint64_t *)pointer);
}

struct da_allocation da_forward_instead(const struct da_owner *owner, size_t size,
                                        enum da_effort effort)
{
    struct da_record block = da_request_for(owner->kind->id, owner->device, size);
    CUdeviceptr pointer;
    enum da_outcome reserved = da_ledger_reserve(&block, effort);
    if (reserved != DA_DONE)
        return (struct da_allocation){.outcome = reserved};
    if (owner->kind->allocate(&pointer, size, owner->flavour) != CUDA_SUCCESS) {
        da_ledger_cancel(&block);
        return (struct da_allocation){.outcome = DA_DEVICE_FULL};
    }
    if (!commit_or_free(&block, pointer))
        return (struct da_allocation){.outcome = DA_HOST_FULL};
    tally(block.kind, CUDA_SUCCESS);
    return (struct da_allocation){.outcome = DA_FORWARDED, .address = pointer};
}

struct da_record da_forwarded_free_begin(CUdeviceptr address, enum da_kind as)
{
    struct da_record block = {0};
    bool is_known = da_ledger_take(address, &block);
    if (as == DA_KIND_DEVICE && !(is_known && is_native(block.kind)))
        da_tally_add(DA_FORWARDED_FREES);
    return block;
}

/* `stream` is NULL for a free that has taken effect. */
static CUresult end_free(CUresult result, struct da_record block, const CUstream *stream)
{
    if (!block.address)
        return result;
    if (result != CUDA_SUCCESS) {
        da_ledger_restore(&block);
        return result;
    }
    if (stream)
        da_release_in_stream(&block, *stream);
    else
        da_ledger_release(&block, DA_FREE);
    if (block.kind == DA_KIND_STREAM_ORDERED)
        da_driver_pool_freed(&block);
    return result;
}

CUresult da_forwarded_free_end(CUresult result, const struct da_record *block)
{
    return end_free(result, *block, NULL);
}

CUresult da_forward_free_async(CUresult (*forward)(CUdeviceptr, CUstream), CUdeviceptr pointer,
                               CUstream stream, bool per_thread)
{
    struct da_record block = da_forwarded_free_begin(pointer, DA_KIND_DEVICE);
    CUstream meant = da_stream_meant(stream, per_thread);
    return end_free(DA_IN_DRIVER(forward(pointer, stream)), block, &meant);
}
