/* Counting, tracing and limiting the blocks that the driver serves. */
#include "pool/forward.h"

#include "base/message.h"
#include "checks/checks.h"
#include "checks/report.h"
#include "pool/explain.h"
#include "pool/gpu.h"
#include "pool/pressure.h"
#include "pool/registry.h"
#include "profile/file.h"
#include "profile/sites.h"
#include "stats/forwarded.h"
#include "stats/shared.h"
#include "tracking/context.h"

static struct da_block_map blocks DA_PER_PROCESS;

int da_default_device(void)
{
    CUdevice device;
    return da_driver.cuCtxGetDevice(&device) == CUDA_SUCCESS ? device : 0;
}

static struct da_budget *budget_of(enum da_kind kind, CUdevice device)
{
    return kind == DA_KIND_DEVICE ? da_device_budget(device) : NULL;
}

static bool is_native(enum da_kind kind)
{
    return da_kind_is_native(da_process_settings(), kind);
}

void da_note_forwarded(struct da_block_entry *block, enum da_action action)
{
    da_forwarded_count(block, action);
    if (action == DA_ALLOCATE_FAILURE) {
        da_report_out_of_memory();
    } else if (action == DA_ALLOCATE) {
        block->site = block->size && da_checks_want_stacks() ? da_site_here(block->kind) : NULL;
        da_site_allocated(block->site, block->size);
        da_profile_follow_peak();
        da_note_gpu(block->device);
    } else {
        (action == DA_FREE ? da_site_freed : da_site_lost)(block->site, block->size);
        da_budget_refund(budget_of(block->kind, block->device), block->size);
    }
}

/*
 * Ends a block that went without a free. The trace shows a free, since its address will be seen
 * again.
 */
static void lose(const struct da_block_entry *entry)
{
    struct da_block_entry block = *entry;
    da_forwarded_trace(&block, DA_FREE);
    da_note_forwarded(&block, DA_DROP);
}

static void lose_blocks_of(struct da_context *context)
{
    da_block_map_drop_owner(&blocks, context->handle, lose);
}

/*
 * Asks the driver whose a block is: a stream or a pool may belong to another device than the
 * current context does.
 */
static void find_owner(struct da_block_entry *block)
{
    CUcontext context = NULL;
    CUdevice device = -1;
    CUpointer_attribute wanted[] = {CU_POINTER_ATTRIBUTE_CONTEXT,
                                    CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL};
    void *answers[] = {&context, &device};
    da_driver.cuPointerGetAttributes(DA_COUNT(wanted), wanted, answers, block->address);
    /* Device memory has already been charged to its device. */
    if (block->kind != DA_KIND_DEVICE)
        block->device = device < 0 ? da_default_device() : device;
    if (block->kind != DA_KIND_STREAM_ORDERED)
        block->owner = context ? context : da_current_handle();
}

static void check_native_block(const struct da_block_entry *block)
{
    static atomic_uint kinds_told;
    unsigned kind = 1U << block->kind;
    if (da_process_settings()->checks & DA_CHECK_GUARD &&
        !(atomic_fetch_or(&kinds_told, kind) & kind))
        da_message("DEVALLOC_CHECK=guard needs an arena, and the driver serves this %s memory",
                   da_kind_name(block->kind));
    if (da_checks_touch_memory() && !da_nested)
        da_checks_poison_new(
            &(struct da_checked_block){block->address, block->size, block->kind, block->device,
                                       .context = da_context_root(da_context_current())});
}

/* Counts and remembers a new block. False if the host has no memory, and then it counts as lost. */
static bool enter(struct da_block_entry block)
{
    static struct da_listener listener = {.ended = lose_blocks_of};
    da_listen(&listener);
    find_owner(&block);
    da_note_forwarded(&block, DA_ALLOCATE);
    if (!da_block_map_add(&blocks, &block, lose)) {
        da_note_forwarded(&block, DA_DROP);
        da_sites_note_unrecorded();
        return false;
    }
    da_forwarded_trace(&block, DA_ALLOCATE);
    if (is_native(block.kind))
        check_native_block(&block);
    return true;
}

/*
 * Counts a call as "forwarded", unless the native strategy served it or ran out of memory for it.
 */
static void tally(enum da_kind kind, CUresult result)
{
    if (is_native(kind) && (result == CUDA_SUCCESS || result == CUDA_ERROR_OUT_OF_MEMORY))
        return;
    if (kind == DA_KIND_DEVICE)
        da_tally_add(DA_FORWARDED_ALLOCATIONS);
    else if (kind != DA_KIND_PINNED)
        da_tally_add(kind == DA_KIND_MANAGED ? DA_FORWARDED_MANAGED : DA_FORWARDED_STREAM_ORDERED);
}

static void fail(enum da_kind kind, uint64_t size, enum da_outcome outcome)
{
    struct da_block_entry block = {.size = size, .kind = kind, .device = da_default_device()};
    struct da_shortage shortage = {kind, block.device, size, outcome,
                                   .budget = budget_of(kind, block.device)};
    if (shortage.budget) {
        shortage.space.held_bytes = shortage.budget->held;
        shortage.space.live_bytes =
            da_less_or_zero(shortage.space.held_bytes, da_unused_bytes(block.device, true));
    }
    if (shortage.budget || is_native(kind))
        da_explain_failure(&shortage);
    da_forwarded_trace(&block, DA_ALLOCATE_FAILURE);
    da_note_forwarded(&block, DA_ALLOCATE_FAILURE);
}

CUresult da_count_forwarded(CUresult result, enum da_kind kind, const CUdeviceptr *address,
                            uint64_t size)
{
    tally(kind, result);
    if (result == CUDA_SUCCESS && address && *address)
        enter((struct da_block_entry){.address = *address, .size = size, .kind = kind});
    if (result == CUDA_ERROR_OUT_OF_MEMORY)
        fail(kind, size, DA_DEVICE_FULL);
    return result;
}

/* The bytes of a request. Before the driver has given a pitch, it is the least that they can be. */
static uint64_t size_of(const struct da_device_request *request, bool has_pitch)
{
    const struct da_rows *rows = request->rows;
    uint64_t size = rows && has_pitch ? *rows->pitch : request->size;
    return rows && __builtin_mul_overflow(size, rows->height, &size) ? UINT64_MAX : size;
}

/* One try at the limit and then at the driver. `*cause` says which of them had no room. */
static CUresult try_request(const struct da_device_request *request, enum da_outcome *cause)
{
    const struct da_rows *rows = request->rows;
    CUdevice device;
    /* Without a context the driver will refuse, and its reason is the one to give. */
    bool has_device = da_driver.cuCtxGetDevice(&device) == CUDA_SUCCESS;
    struct da_budget *budget = has_device ? da_device_budget(device) : NULL;
    uint64_t least = size_of(request, false);
    *cause = DA_OVER_LIMIT;
    if (!da_budget_charge(budget, least))
        return CUDA_ERROR_OUT_OF_MEMORY;
    CUresult result =
        rows ? DA_IN_DRIVER(da_driver.cuMemAllocPitch_v2(
                   request->pointer, rows->pitch, request->size, rows->height, rows->element))
             : DA_IN_DRIVER(da_driver.cuMemAlloc_v2(request->pointer, request->size));
    struct da_block_entry block = {.kind = DA_KIND_DEVICE, .device = has_device ? device : -1};
    if (result != CUDA_SUCCESS) {
        *cause = DA_DEVICE_FULL;
        da_budget_refund(budget, least);
        return result;
    }
    block.address = *request->pointer;
    block.size = size_of(request, true);
    if (!da_budget_charge(budget, block.size - least))
        da_budget_refund(budget, least);
    else if (enter(block) || da_budget_room(budget) == UINT64_MAX)
        return CUDA_SUCCESS;
    else
        *cause = DA_HOST_FULL; /* the limit could not follow a block that we cannot remember */
    DA_IN_DRIVER(da_driver.cuMemFree_v2(block.address));
    return CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult da_forward_device_request(const struct da_device_request *request)
{
    enum da_donors next = DA_IDLE_CONTEXTS;
    enum da_outcome cause;
    uint64_t size = size_of(request, false);
    CUresult result;
    while ((result = try_request(request, &cause)) == CUDA_ERROR_OUT_OF_MEMORY) {
        CUdevice device = da_default_device();
        uint64_t lacking = da_less_or_zero(size, da_budget_room(da_device_budget(device)));
        if (lacking > da_unused_bytes(device, true) ||
            !da_make_room(DA_CURRENT_DEVICE, size, &next))
            break;
    }
    tally(DA_KIND_DEVICE, result);
    if (result == CUDA_ERROR_OUT_OF_MEMORY)
        fail(DA_KIND_DEVICE, size, cause);
    return result;
}

bool da_forward_instead(const struct da_owner *owner, CUdeviceptr *pointer, size_t size)
{
    enum da_outcome cause;
    if (owner->kind != &da_device_memory)
        return owner->kind->allocate(pointer, size, owner->flavour) == CUDA_SUCCESS &&
               da_count_forwarded(CUDA_SUCCESS, owner->kind->id, pointer, size) == CUDA_SUCCESS;
    if (try_request(&(struct da_device_request){pointer, size, NULL}, &cause) != CUDA_SUCCESS)
        return false;
    tally(DA_KIND_DEVICE, CUDA_SUCCESS);
    return true;
}

struct da_block_entry da_forwarded_free_begin(CUdeviceptr address, enum da_kind as)
{
    struct da_block_entry block = {0};
    bool known = da_block_map_take(&blocks, address, &block);
    if (known)
        da_forwarded_trace(&block, DA_FREE);
    if (as == DA_KIND_DEVICE && !(known && is_native(block.kind)))
        da_tally_add(DA_FORWARDED_FREES);
    return block;
}

CUresult da_forwarded_free_end(CUresult result, struct da_block_entry *block)
{
    if (!block->address)
        return result;
    if (result == CUDA_SUCCESS)
        da_note_forwarded(block, DA_FREE);
    else if (da_block_map_add(&blocks, block, lose))
        da_forwarded_trace(block, DA_ALLOCATE);
    else
        da_note_forwarded(block, DA_DROP);
    return result;
}
