/* A note of the hints for each pooled managed block, and undoing them at its free. */
#include "compat/hints.h"

#include "base/numa.h"
#include "base/pages.h"

struct note {
    struct da_range range; /* the block's first byte */
    uint64_t id;           /* the block's; a note outlives a block that ended with its context */
    uint64_t advised_size; /* 0 unless the driver has been given advice */
    struct da_hints hints;
};

static struct {
    struct da_lock lock;
    struct da_tree tree;

    struct da_slabs records;
} notes DA_PER_PROCESS;

static void unset(const struct note *note, CUmem_advise advice, CUdevice device)
{
    da_driver.cuMemAdvise(note->range.base, note->advised_size, advice, device);
}

static void take_advice_back(struct da_pool *pool, const struct note *note)
{
    struct da_entered entered;
    if (da_context_enter(&entered, pool->owner.context) != CUDA_SUCCESS)
        return;
    if (note->hints.read_mostly)
        unset(note, CU_MEM_ADVISE_UNSET_READ_MOSTLY, CU_DEVICE_CPU);
    if (note->hints.preferred.type)
        unset(note, CU_MEM_ADVISE_UNSET_PREFERRED_LOCATION, CU_DEVICE_CPU);
    for (uint64_t bits = note->hints.accessed_by; bits; bits &= bits - 1)
        unset(note, CU_MEM_ADVISE_UNSET_ACCESSED_BY, (int)da_lowest_bit(bits) + CU_DEVICE_CPU);
    da_context_leave(&entered);
}

static void forget(struct da_pool *pool, CUdeviceptr block)
{
    da_lock(&notes.lock);
    struct note *found = (struct note *)da_tree_at(&notes.tree, block);
    struct note note = found ? *found : (struct note){0};
    if (found) {
        da_tree_remove(&notes.tree, &found->range);
        da_slabs_give(&notes.records, found);
    }
    da_unlock(&notes.lock);
    if (note.advised_size)
        take_advice_back(pool, &note);
}

/*
 * Finds or makes a block's note, or gives NULL without host memory. Either way it returns with the
 * lock held.
 */
static struct note *lock_note(struct da_pool *pool, const struct da_description *block)
{
    if (!pool->before_free) {
        pool->before_free = forget;
        da_announce_change();
    }
    da_lock(&notes.lock);

    struct note *note = (struct note *)da_tree_at(&notes.tree, block->address);
    if (!note && (note = da_pages_record(&notes.records, sizeof *note))) {
        *note = (struct note){.range = {.base = block->address, .size = 1}};
        da_tree_insert(&notes.tree, &note->range);
    }
    if (note && note->id != block->id)
        *note = (struct note){.range = note->range, .id = block->id};
    return note;
}

static CUmemLocation resolved(CUmemLocation location)
{
    if (location.type == CU_MEM_LOCATION_TYPE_HOST_NUMA_CURRENT)
        return (CUmemLocation){CU_MEM_LOCATION_TYPE_HOST_NUMA, (int)da_numa_node()};
    if (location.type == CU_MEM_LOCATION_TYPE_HOST)
        location.id = 0;
    return location;
}

static uint64_t bit_of(CUmemLocation location)
{
    bool is_device = location.type == CU_MEM_LOCATION_TYPE_DEVICE;
    unsigned index = is_device ? (unsigned)location.id + 1 : 0;
    return index < 64 ? UINT64_C(1) << index : 0;
}

/*
 * Applies advice to the hints. With `keep` an unset is ignored, since it may have covered only part
 * of the block, and the free must still take the rest back.
 */
static void apply(struct da_hints *hints, CUmem_advise advice, CUmemLocation location, bool keep)
{
    if (advice == CU_MEM_ADVISE_SET_READ_MOSTLY)
        hints->read_mostly = true;
    else if (advice == CU_MEM_ADVISE_SET_PREFERRED_LOCATION)
        hints->preferred = resolved(location);
    else if (advice == CU_MEM_ADVISE_SET_ACCESSED_BY)
        hints->accessed_by |= bit_of(location);
    else if (advice == CU_MEM_ADVISE_UNSET_READ_MOSTLY && !keep)
        hints->read_mostly = false;
    else if (advice == CU_MEM_ADVISE_UNSET_PREFERRED_LOCATION && !keep)
        hints->preferred = (CUmemLocation){0};
    else if (advice == CU_MEM_ADVISE_UNSET_ACCESSED_BY && !keep)
        hints->accessed_by &= ~bit_of(location);
}

bool da_note_advice(struct da_pool *pool, const struct da_description *block, CUmem_advise advice,
                    CUmemLocation location)
{
    bool reaches_driver = da_owns_its_pages(pool, block);
    struct note *note = lock_note(pool, block);
    if (note) {
        apply(&note->hints, advice, location, reaches_driver);
        note->advised_size = reaches_driver ? block->size : 0;
    }
    da_unlock(&notes.lock);
    return note != NULL;
}

bool da_note_prefetch(struct da_pool *pool, const struct da_description *block,
                      CUmemLocation location)
{
    struct note *note = lock_note(pool, block);
    if (note)
        note->hints.prefetched = resolved(location);
    da_unlock(&notes.lock);
    return note != NULL;
}

struct da_hints da_hints_of(const struct da_description *block)
{
    da_lock(&notes.lock);
    const struct note *note = (struct note *)da_tree_at(&notes.tree, block->address);
    struct da_hints hints = note && note->id == block->id ? note->hints : (struct da_hints){0};
    da_unlock(&notes.lock);
    return hints;
}
