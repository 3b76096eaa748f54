/* The register of allocations of every kind, and the calls for plain device memory. */
#include "sim/driver/memory.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "sim/driver/work.h"

struct da_sim_range *da_sim_allocations;
struct da_sim_range *da_sim_mappings;

/* One for each device, and the last for graphs, reservations and imports. */
static struct da_sim_range *spaces[DA_SIM_MAX_DEVICES + 1];

/* The free parts of the pages that small blocks of plain memory share. */
static struct da_sim_range *shared_pages[DA_SIM_MAX_DEVICES];

#define PAGE (UINT64_C(2) << 20)

void da_sim_memory_start(void)
{
    da_sim_window_open();
    uint64_t half = da_sim_addresses.span / 2;
    uint64_t each = half / DA_SIM_MAX_DEVICES;
    for (uint64_t i = 0; i < da_sim_settings.devices; i++)
        da_sim_space_give(&spaces[i], da_sim_addresses.base + i * each, each);
    da_sim_space_give(&spaces[DA_SIM_MAX_DEVICES], da_sim_shared_addresses(), half);
}

static uint64_t usual_alignment(void)
{
    return da_sim_settings.texture_alignment > 512 ? da_sim_settings.texture_alignment : 512;
}

static bool shares_a_page(const struct da_sim_allocation *allocation)
{
    return allocation->kind == DA_SIM_PLAIN && allocation->range.size <= PAGE / 2;
}

uint64_t da_sim_allocation_padded(const struct da_sim_allocation *allocation)
{
    bool has_own_pages = allocation->kind == DA_SIM_PLAIN && !shares_a_page(allocation);
    return da_sim_round_up(allocation->range.size, has_own_pages ? PAGE : usual_alignment());
}

/*
 * What the allocation itself takes of its device. Shared pages, pools and graphs are charged as a
 * whole, and not for their blocks. Managed memory can leave a device that has concurrent access, so
 * it takes nothing there. An integrated device and its host have the same memory.
 */
static uint64_t charge(const struct da_sim_allocation *allocation)
{
    uint64_t size = da_sim_allocation_padded(allocation);
    switch (allocation->kind) {
    case DA_SIM_PLAIN:
        return shares_a_page(allocation) ? 0 : size;
    case DA_SIM_MANAGED:
        return da_sim_settings.integrated || !da_sim_device_is_concurrent(allocation->device) ? size
                                                                                              : 0;
    case DA_SIM_PINNED:
        return da_sim_settings.integrated ? size : 0;
    default:
        return 0;
    }
}

/*
 * Places a small allocation in a page that it shares. A shared page takes the addresses of two, so
 * that the gaps of neighbouring pages never merge.
 */
static uint64_t take_from_shared_page(const struct da_sim_allocation *allocation)
{
    CUdevice device = allocation->device;
    uint64_t start = da_sim_space_take(&shared_pages[device], da_sim_allocation_padded(allocation),
                                       usual_alignment());
    if (start || da_sim_device_charge(device, PAGE))
        return start;
    start = da_sim_space_take(&spaces[device], 2 * PAGE, PAGE);
    da_sim_space_give(&shared_pages[device], start + da_sim_allocation_padded(allocation),
                      PAGE - da_sim_allocation_padded(allocation));
    return start;
}

static void give_to_shared_page(const struct da_sim_allocation *allocation)
{
    CUdevice device = allocation->device;
    uint64_t page = allocation->range.start / PAGE * PAGE;
    da_sim_space_give(&shared_pages[device], allocation->range.start,
                      da_sim_allocation_padded(allocation));
    const struct da_sim_range *gap = da_sim_tree_at(shared_pages[device], page);
    if (!gap || gap->size < PAGE)
        return;
    da_sim_space_take(&shared_pages[device], PAGE, PAGE);
    da_sim_space_give(&spaces[device], page, 2 * PAGE);
    da_sim_device_refund(device, PAGE);
}

static struct da_sim_range **space(const struct da_sim_allocation *allocation)
{
    return &spaces[allocation->kind <= DA_SIM_POOLED ? allocation->device : DA_SIM_MAX_DEVICES];
}

static uint64_t take_addresses(const struct da_sim_allocation *allocation, uint64_t alignment)
{
    if (allocation->kind == DA_SIM_REGISTERED)
        return allocation->range.start;
    if (shares_a_page(allocation))
        return take_from_shared_page(allocation);
    if (allocation->kind < DA_SIM_MANAGED)
        return da_sim_space_take(space(allocation), da_sim_allocation_padded(allocation),
                                 allocation->kind == DA_SIM_PLAIN ? PAGE : alignment);
    /* A forked child shares pinned memory with its parent. */
    int sharing = allocation->kind == DA_SIM_PINNED ? MAP_SHARED : MAP_PRIVATE;
    void *memory = mmap(NULL, allocation->range.size, PROT_READ | PROT_WRITE,
                        sharing | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return memory == MAP_FAILED ? 0 : (uintptr_t)memory;
}

CUresult da_sim_allocation_new(struct da_sim_allocation model, uint64_t alignment, CUdeviceptr *out)
{
    if (!out || !model.range.size)
        return CUDA_ERROR_INVALID_VALUE;
    if (model.range.size > DA_SIM_LARGEST_REQUEST || alignment > DA_SIM_LARGEST_REQUEST)
        return CUDA_ERROR_OUT_OF_MEMORY;
    TRY(da_sim_device_charge(model.device, charge(&model)));
    struct da_sim_allocation *allocation = malloc(sizeof(*allocation));
    model.range.start =
        allocation ? take_addresses(&model, alignment ? alignment : usual_alignment()) : 0;
    if (!model.range.start) {
        da_sim_device_refund(model.device, charge(&model));
        free(allocation);
        return CUDA_ERROR_OUT_OF_MEMORY;
    }
    model.id = da_sim_next_id();
    *allocation = model;
    da_sim_tree_insert(&da_sim_allocations, &allocation->range);
    *out = model.range.start;
    return CUDA_SUCCESS;
}

static void release(struct da_sim_allocation *allocation)
{
    da_sim_tree_remove(&da_sim_allocations, &allocation->range);
    da_sim_device_refund(allocation->device, charge(allocation));
    if (allocation->pool)
        da_sim_pool_give_back(allocation);
    da_sim_store_release(&allocation->store, allocation->range.size);
    if (allocation->kind < DA_SIM_MANAGED)
        da_sim_window_clear(&allocation->range);
    if (shares_a_page(allocation))
        give_to_shared_page(allocation);
    else if (allocation->kind < DA_SIM_MANAGED)
        da_sim_space_give(space(allocation), allocation->range.start,
                          da_sim_allocation_padded(allocation));
    else if (allocation->kind != DA_SIM_REGISTERED)
        munmap(da_sim_pointer(allocation->range.start), allocation->range.size);
    free(allocation->pages);
    free(allocation);
}

void da_sim_allocation_free(struct da_sim_allocation *allocation)
{
    if (allocation->alias)
        release(da_sim_tree_at(da_sim_allocations, allocation->alias));
    release(allocation);
}

struct da_sim_allocation *da_sim_allocation_at(uint64_t address)
{
    struct da_sim_allocation *allocation = da_sim_tree_at(da_sim_allocations, address);
    return allocation && !allocation->freed ? allocation : NULL;
}

struct da_sim_allocation *da_sim_allocation_from(uint64_t address, enum da_sim_memory_kind kind)
{
    struct da_sim_allocation *found = da_sim_allocation_at(address);
    return found && found->range.start == address && found->kind == kind ? found : NULL;
}

uint64_t da_sim_resolve_alias(uint64_t address)
{
    const struct da_sim_allocation *found =
        address >= da_sim_shared_addresses() ? da_sim_allocation_at(address) : NULL;
    return found && found->kind == DA_SIM_ALIAS ? found->origin + (address - found->range.start)
                                                : address;
}

void da_sim_memory_drop(CUcontext context)
{
    struct da_sim_allocation *allocation;
    for (uint64_t next = 0; (allocation = da_sim_tree_from(da_sim_allocations, next));) {
        next = da_sim_range_end(&allocation->range);
        if (allocation->context == context && allocation->kind != DA_SIM_ALIAS)
            da_sim_allocation_free(allocation);
    }
}

struct da_sim_allocation da_sim_allocation_model(enum da_sim_memory_kind kind, size_t size)
{
    CUcontext context = da_sim_thread.current->root;
    return (struct da_sim_allocation){
        .range.size = size, .kind = kind, .context = context, .device = context->device};
}

CUresult da_sim_allocate(CUdeviceptr *out, size_t size)
{
    return da_sim_allocation_new(da_sim_allocation_model(DA_SIM_PLAIN, size), 0, out);
}

CUresult da_sim_allocate_pitch(CUdeviceptr *out, size_t *pitch, size_t width, size_t height,
                               unsigned element)
{
    if (!out || !pitch || !width || !height || (element != 4 && element != 8 && element != 16))
        return CUDA_ERROR_INVALID_VALUE;
    size_t row = da_sim_round_up(width, da_sim_settings.pitch_unit);
    size_t size;
    if (row < width)
        return CUDA_ERROR_INVALID_VALUE;
    if (__builtin_mul_overflow(row, height, &size))
        return CUDA_ERROR_OUT_OF_MEMORY;
    TRY(da_sim_allocate(out, size));
    *pitch = row;
    return CUDA_SUCCESS;
}

/* Every context reaches host memory, and CUDA does not say whose work its free waits for. */
static CUresult finish_users(const struct da_sim_allocation *allocation)
{
    CUcontext owner = allocation->context;
    if (allocation->kind >= DA_SIM_MANAGED && da_sim_settings.host_free_waits_for_all)
        for (size_t i = 0; i < da_sim_contexts_used; i++)
            da_sim_work_finish_context(&da_sim_contexts[i], false);
    return da_sim_work_finish_context(owner, true);
}

CUresult da_sim_free_after_work(uint64_t address, enum da_sim_memory_kind kind)
{
    struct da_sim_allocation *allocation = da_sim_allocation_from(address, kind);
    if (!allocation)
        return CUDA_ERROR_INVALID_VALUE;
    if (allocation->context && !da_sim_work_idle()) {
        TRY(finish_users(allocation));
        /* The lock may have been released meanwhile. */
        allocation = da_sim_allocation_from(address, kind);
        if (!allocation)
            return CUDA_ERROR_INVALID_VALUE;
    }
    da_sim_allocation_free(allocation);
    return CUDA_SUCCESS;
}

bool da_sim_allocation_freeable(uint64_t address, struct da_sim_allocation **out)
{
    struct da_sim_allocation *found = *out = da_sim_allocation_at(address);
    return found && found->range.start == address &&
           (found->kind <= DA_SIM_IN_GRAPH || found->kind == DA_SIM_MANAGED);
}

CUresult da_sim_free(CUdeviceptr address)
{
    struct da_sim_allocation *allocation;
    if (!address)
        return CUDA_SUCCESS;
    if (!da_sim_allocation_freeable(address, &allocation))
        return CUDA_ERROR_INVALID_VALUE;
    if (allocation->kind == DA_SIM_IN_GRAPH)
        return da_sim_graph_memory_free(allocation, NULL);
    return da_sim_free_after_work(address, allocation->kind);
}
