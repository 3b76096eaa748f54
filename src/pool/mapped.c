/* Counting the handles and mappings that keep each piece of cuMemCreate memory alive. */
#include "pool/mapped.h"

#include <assert.h>

#include "base/pages.h"
#include "base/tree.h"
#include "ledger/ledger.h"
#include "pool/forward.h"
#include "profile/sites.h"
#include "stats/shared.h"

struct memory {
    struct da_record block;
    uint64_t references;
};

/*
 * A mapping, or a handle as a range of one. It leaves its tree before the driver is asked to end
 * it, since another thread could be given the same handle or address at once.
 */
struct reference {
    struct da_range range;
    struct memory *memory;
    /* In the tree, another retain of the same handle. Out of it, the next one that left with it. */
    struct reference *next;
};

static struct {
    struct da_lock lock;

    struct da_slabs memories;
    struct da_slabs references;
    struct da_tree handles;
    struct da_tree mappings;
} mapped DA_PER_PROCESS;

static void attach(struct da_tree *tree, struct reference *reference)
{
    struct reference *equal = (struct reference *)da_tree_at(tree, reference->range.base);
    reference->next = equal ? equal->next : NULL;
    if (equal)
        equal->next = reference;
    else
        da_tree_insert(tree, &reference->range);
}

static struct reference *detach(struct da_tree *tree, struct reference *reference)
{
    struct reference *equal = reference->next;
    if (!equal) {
        da_tree_remove(tree, &reference->range);
        return reference;
    }
    reference->next = equal->next;
    return equal;
}

static bool refer(struct da_tree *tree, uint64_t base, uint64_t size, struct memory *memory)
{
    struct reference *reference = da_pages_record(&mapped.references, sizeof *reference);
    if (!reference) {
        da_sites_note_unrecorded();
        return false;
    }
    *reference = (struct reference){.range = {.base = base, .size = size}, .memory = memory};
    memory->references++;
    attach(tree, reference);
    return true;
}

static void drop(struct reference *reference)
{
    struct memory *memory = reference->memory;
    da_slabs_give(&mapped.references, reference);
    assert(memory->references);
    if (--memory->references)
        return;
    da_ledger_release(&memory->block, DA_FREE);
    da_slabs_give(&mapped.memories, memory);
}

static bool add_memory(const struct da_record *block)
{
    struct memory *memory = da_pages_record(&mapped.memories, sizeof *memory);
    if (!memory)
        return false;
    *memory = (struct memory){.block = *block};
    if (refer(&mapped.handles, block->address, 1, memory))
        return true;
    da_slabs_give(&mapped.memories, memory);
    return false;
}

/* For memory of the host, `id` is a NUMA node. That memory is charged as pinned memory is. */
CUresult da_mapped_create(CUmemGenericAllocationHandle *handle, size_t size,
                          const CUmemAllocationProp *properties, unsigned long long flags)
{
    bool is_on_device = properties && properties->location.type == CU_MEM_LOCATION_TYPE_DEVICE;
    struct da_record block = da_request_for(
        DA_KIND_MAPPED, is_on_device ? properties->location.id : da_current_device(), size);
    block.charge.kind = is_on_device ? DA_KIND_MAPPED : DA_KIND_PINNED;
    CUresult result =
        DA_FORWARDED(&block, NULL, da_driver.cuMemCreate(handle, size, properties, flags), handle);
    if (!block.address)
        return result;
    da_lock(&mapped.lock);
    if (!add_memory(&block))
        da_ledger_release(&block, DA_DROP);
    da_unlock(&mapped.lock);
    return result;
}

/* Adds a reference to the memory that `known` names in `from`, unless that was imported. */
static void share(const struct da_tree *from, uint64_t known, struct da_tree *to, uint64_t base,
                  uint64_t size)
{
    da_lock(&mapped.lock);
    const struct reference *first = (struct reference *)da_tree_containing(from, known);
    if (first)
        refer(to, base, size, first->memory);
    da_unlock(&mapped.lock);
}

CUresult da_mapped_retain(CUmemGenericAllocationHandle *handle, void *pointer)
{
    CUresult result = da_driver.cuMemRetainAllocationHandle(handle, pointer);
    if (result == CUDA_SUCCESS)
        share(&mapped.mappings, (uintptr_t)pointer, &mapped.handles, *handle, 1);
    return result;
}

CUresult da_mapped_map(CUdeviceptr pointer, size_t size, size_t offset,
                       CUmemGenericAllocationHandle handle, unsigned long long flags)
{
    CUresult result = DA_IN_DRIVER(da_driver.cuMemMap(pointer, size, offset, handle, flags));
    if (result == CUDA_SUCCESS)
        share(&mapped.handles, handle, &mapped.mappings, pointer, size);
    return result;
}

/* Takes out one reference for each start in the range, as a list. */
static struct reference *take_out(struct da_tree *tree, uint64_t base, uint64_t size)
{
    struct reference *taken = NULL;
    da_lock(&mapped.lock);
    struct da_range *range = da_tree_from(tree, base);
    for (; range && range->base - base < size; range = da_tree_next(tree, range)) {
        struct reference *reference = detach(tree, (struct reference *)range);
        reference->next = taken;
        taken = reference;
    }
    da_unlock(&mapped.lock);
    return taken;
}

/* Drops what was taken out, or puts it back if the driver refused. */
static CUresult settle(CUresult result, struct da_tree *tree, struct reference *taken)
{
    da_lock(&mapped.lock);
    while (taken) {
        struct reference *reference = taken;
        taken = taken->next;
        if (result == CUDA_SUCCESS)
            drop(reference);
        else
            attach(tree, reference);
    }
    da_unlock(&mapped.lock);
    return result;
}

CUresult da_mapped_release(CUmemGenericAllocationHandle handle)
{
    struct reference *taken = take_out(&mapped.handles, handle, 1);
    return settle(DA_IN_DRIVER(da_driver.cuMemRelease(handle)), &mapped.handles, taken);
}

CUresult da_mapped_unmap(CUdeviceptr pointer, size_t size)
{
    struct reference *taken = take_out(&mapped.mappings, pointer, size);
    return settle(DA_IN_DRIVER(da_driver.cuMemUnmap(pointer, size)), &mapped.mappings, taken);
}
