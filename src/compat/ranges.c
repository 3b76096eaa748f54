/* Advice, prefetches, discards and attachments for pooled managed blocks. */
#include "compat/ranges.h"

#include "compat/hints.h"
#include "pool/registry.h"
#include "process/environment.h"
#include "tracking/capture.h"

struct range {
    struct da_pool *pool; /* NULL unless it lies within a pooled block */
    struct da_description block;
    CUdeviceptr for_driver;
};

static struct range place(CUdeviceptr pointer, size_t size)
{
    struct range range = {.for_driver = pointer};
    if (!(da_process_settings()->pooled & 1U << DA_KIND_MANAGED))
        return range;
    enum da_address_status status;
    struct da_pool *pool = da_describe_block(pointer, &status, &range.block);
    if (!pool || pool->owner.kind != &da_managed_memory)
        return range;
    if (status == DA_FOUND && size <= range.block.address + range.block.size - pointer)
        range.pool = pool;
    else
        range.for_driver = DA_NOWHERE;
    return range;
}

static bool shares_a_page(const struct range *range)
{
    return range->pool && !da_owns_its_pages(range->pool, &range->block);
}

CUmemLocation da_location_of(CUdevice device)
{
    return device == CU_DEVICE_CPU ? (CUmemLocation){CU_MEM_LOCATION_TYPE_HOST, 0}
                                   : (CUmemLocation){CU_MEM_LOCATION_TYPE_DEVICE, device};
}

static CUdevice device_of(CUmemLocation location)
{
    if (location.type == CU_MEM_LOCATION_TYPE_INVALID)
        return CU_DEVICE_INVALID;
    return location.type == CU_MEM_LOCATION_TYPE_DEVICE ? location.id : CU_DEVICE_CPU;
}

/*
 * Advice that changes nothing on a page that has none, but has the driver check the same arguments.
 */
static CUmem_advise harmless_form(CUmem_advise advice, CUmemLocation location)
{
    bool names_a_node = location.type == CU_MEM_LOCATION_TYPE_HOST_NUMA ||
                        location.type == CU_MEM_LOCATION_TYPE_HOST_NUMA_CURRENT;
    switch (advice) {
    case CU_MEM_ADVISE_SET_READ_MOSTLY:
        return CU_MEM_ADVISE_UNSET_READ_MOSTLY;
    case CU_MEM_ADVISE_SET_PREFERRED_LOCATION:
        return names_a_node ? CU_MEM_ADVISE_UNSET_PREFERRED_LOCATION
                            : CU_MEM_ADVISE_UNSET_ACCESSED_BY;
    case CU_MEM_ADVISE_SET_ACCESSED_BY:
        return CU_MEM_ADVISE_UNSET_ACCESSED_BY;
    default:
        return advice;
    }
}

/* Advice for a block that shares its page would reach its neighbours, so it is only noted. */
CUresult da_advise(CUdeviceptr pointer, size_t size, CUmem_advise advice, CUmemLocation location,
                   bool first_variant)
{
    struct range range = place(pointer, size);
    /*
     * Make the note first, so that storing the advice cannot fail after the driver has accepted it.
     */
    if (range.pool && !da_note_advice(range.pool, &range.block, 0, location))
        return CUDA_ERROR_OUT_OF_MEMORY;
    CUmem_advise given = shares_a_page(&range) ? harmless_form(advice, location) : advice;
    CUresult result =
        first_variant ? da_driver.cuMemAdvise(range.for_driver, size, given, device_of(location))
                      : da_driver.cuMemAdvise_v2(range.for_driver, size, given, location);
    if (result == CUDA_SUCCESS && range.pool)
        da_note_advice(range.pool, &range.block, advice, location);
    return result;
}

CUdeviceptr da_range_for_driver(CUdeviceptr pointer, size_t size)
{
    return place(pointer, size).for_driver;
}

CUresult da_prefetched(CUresult result, CUdeviceptr pointer, size_t size, CUmemLocation location)
{
    struct range range = place(pointer, size);
    if (result == CUDA_SUCCESS && range.pool)
        da_note_prefetch(range.pool, &range.block, location);
    return result;
}

/* A discard loses whole pages, and with `guard` a block's last page holds its margin too. */
static bool may_discard(const struct da_range_batch *batch, size_t index)
{
    struct range range = place(batch->pointers[index], batch->sizes[index]);
    return !shares_a_page(&range) && !(range.pool && range.pool->arena.config.margin);
}

static size_t count_ranges(const struct da_range_batch *batch)
{
    return batch->pointers && batch->sizes ? batch->count : 0;
}

static bool stays_in_blocks(const struct da_range_batch *batch)
{
    for (size_t i = 0; i < count_ranges(batch); i++)
        if (da_range_for_driver(batch->pointers[i], batch->sizes[i]) != batch->pointers[i])
            return false;
    return true;
}

/* Our own answer to a batch, unless the driver would have refused the thread or the stream. */
static CUresult answer(const struct da_range_batch *batch, CUresult ours)
{
    CUcontext context;
    CUresult refusal =
        da_driver.cuStreamGetCtx(da_stream_meant(batch->stream, batch->per_thread), &context);
    return refusal ? refusal : ours;
}

typedef CUresult batch_call(CUdeviceptr *, size_t *, size_t, CUmemLocation *, size_t *, size_t,
                            unsigned long long, CUstream);

static CUresult prefetch_with(batch_call *call, const struct da_range_batch *batch)
{
    if (!stays_in_blocks(batch))
        return answer(batch, CUDA_ERROR_INVALID_VALUE);
    CUresult result = call(batch->pointers, batch->sizes, batch->count, batch->locations,
                           batch->firsts, batch->location_count, batch->flags, batch->stream);
    for (size_t i = 0, location = 0; result == CUDA_SUCCESS && i < count_ranges(batch); i++) {
        location += location + 1 < batch->location_count && batch->firsts[location + 1] == i;
        da_prefetched(result, batch->pointers[i], batch->sizes[i], batch->locations[location]);
    }
    return result;
}

CUresult da_prefetch_batch(const struct da_range_batch *batch)
{
    return prefetch_with(batch->per_thread ? da_driver.cuMemPrefetchBatchAsync_ptsz
                                           : da_driver.cuMemPrefetchBatchAsync,
                         batch);
}

/* The end of the run of ranges from `first` that may be discarded. */
static size_t end_of_run(const struct da_range_batch *batch, size_t first)
{
    while (first < count_ranges(batch) && may_discard(batch, first))
        first++;
    return first;
}

static CUresult discard(const struct da_range_batch *batch, CUdeviceptr *pointers, size_t *sizes,
                        size_t count)
{
    return (batch->per_thread ? da_driver.cuMemDiscardBatchAsync_ptsz
                              : da_driver.cuMemDiscardBatchAsync)(pointers, sizes, count,
                                                                  batch->flags, batch->stream);
}

/* Discarded memory may hold anything, so leaving a block as it is is always right. */
CUresult da_discard_batch(const struct da_range_batch *batch)
{
    if (!stays_in_blocks(batch))
        return answer(batch, CUDA_ERROR_INVALID_VALUE);
    if (end_of_run(batch, 0) == count_ranges(batch))
        return discard(batch, batch->pointers, batch->sizes, batch->count);
    if (batch->flags || batch->stream == CU_STREAM_LEGACY || (!batch->stream && !batch->per_thread))
        return answer(batch, CUDA_ERROR_INVALID_VALUE);
    CUresult result = answer(batch, CUDA_SUCCESS);
    for (size_t first = 0, end; result == CUDA_SUCCESS && first < batch->count; first = end + 1)
        if ((end = end_of_run(batch, first)) > first)
            result = discard(batch, batch->pointers + first, batch->sizes + first, end - first);
    return result;
}

CUresult da_discard_and_prefetch_batch(const struct da_range_batch *batch)
{
    if (end_of_run(batch, 0) < count_ranges(batch))
        return da_prefetch_batch(batch);
    return prefetch_with(batch->per_thread ? da_driver.cuMemDiscardAndPrefetchBatchAsync_ptsz
                                           : da_driver.cuMemDiscardAndPrefetchBatchAsync,
                         batch);
}

static bool is_about_prefetching(CUmem_range_attribute attribute)
{
    return attribute == CU_MEM_RANGE_ATTRIBUTE_LAST_PREFETCH_LOCATION ||
           attribute == CU_MEM_RANGE_ATTRIBUTE_LAST_PREFETCH_LOCATION_TYPE ||
           attribute == CU_MEM_RANGE_ATTRIBUTE_LAST_PREFETCH_LOCATION_ID;
}

/*
 * Corrects the driver's answer, for which it has checked `room`. It is already right about a
 * block's own pages, except that it remembers an earlier block's prefetch.
 */
static void correct(int32_t *data, size_t room, CUmem_range_attribute attribute,
                    const struct range *range)
{
    struct da_hints hints = da_hints_of(&range->block);
    if (!shares_a_page(range) && (!is_about_prefetching(attribute) || hints.prefetched.type))
        return;
    CUmemLocation location = is_about_prefetching(attribute) ? hints.prefetched : hints.preferred;
    switch (attribute) {
    case CU_MEM_RANGE_ATTRIBUTE_READ_MOSTLY:
        *data = hints.read_mostly;
        break;
    case CU_MEM_RANGE_ATTRIBUTE_PREFERRED_LOCATION:
    case CU_MEM_RANGE_ATTRIBUTE_LAST_PREFETCH_LOCATION:
        *data = device_of(location);
        break;
    case CU_MEM_RANGE_ATTRIBUTE_PREFERRED_LOCATION_TYPE:
    case CU_MEM_RANGE_ATTRIBUTE_LAST_PREFETCH_LOCATION_TYPE:
        *data = (int32_t)location.type;
        break;
    case CU_MEM_RANGE_ATTRIBUTE_PREFERRED_LOCATION_ID:
    case CU_MEM_RANGE_ATTRIBUTE_LAST_PREFETCH_LOCATION_ID:
        *data = location.id;
        break;
    case CU_MEM_RANGE_ATTRIBUTE_ACCESSED_BY:
        for (uint64_t i = 0, bits = hints.accessed_by; i < room / sizeof *data; bits &= bits - 1)
            data[i++] = bits ? (int)da_lowest_bit(bits) + CU_DEVICE_CPU : CU_DEVICE_INVALID;
        break;
    default:
        break;
    }
}

CUresult da_range_attribute(void *data, size_t room, CUmem_range_attribute attribute,
                            CUdeviceptr pointer, size_t size)
{
    struct range range = place(pointer, size);
    CUresult result =
        da_driver.cuMemRangeGetAttribute(data, room, attribute, range.for_driver, size);
    if (result == CUDA_SUCCESS && range.pool)
        correct(data, room, attribute, &range);
    return result;
}

CUresult da_range_attributes(void **data, size_t *rooms, CUmem_range_attribute *attributes,
                             size_t count, CUdeviceptr pointer, size_t size)
{
    struct range range = place(pointer, size);
    CUresult result =
        da_driver.cuMemRangeGetAttributes(data, rooms, attributes, count, range.for_driver, size);
    for (size_t i = 0; result == CUDA_SUCCESS && range.pool && i < count; i++)
        correct(data[i], rooms[i], attributes[i], &range);
    return result;
}

static bool may_attach(CUstream stream, unsigned flags)
{
    bool is_legacy = !stream || stream == CU_STREAM_LEGACY;
    return flags == CU_MEM_ATTACH_GLOBAL || flags == CU_MEM_ATTACH_HOST ||
           (flags == CU_MEM_ATTACH_SINGLE && !is_legacy);
}

/*
 * With concurrent access an attachment changes nothing, so the block needs none. Its region is
 * attached as it already is, so that the driver checks the stream.
 */
CUresult da_managed_attach(CUresult (*attach)(CUstream, CUdeviceptr, size_t, unsigned),
                           CUstream stream, bool per_thread, CUdeviceptr pointer, size_t size,
                           unsigned flags)
{
    enum da_address_status status;
    struct da_description block;
    struct da_pool *pool = da_describe_block(pointer, &status, &block);
    if (!pool || pool->owner.kind != &da_managed_memory)
        return attach(stream, pointer, size, flags);
    if (status != DA_FOUND || pointer != block.address || (size && size != block.size) ||
        !may_attach(da_stream_meant(stream, per_thread), flags))
        return attach(stream, DA_NOWHERE, size, flags);
    return attach(stream, block.region_base, 0, CU_MEM_ATTACH_GLOBAL);
}
