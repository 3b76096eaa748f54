/*
 * Managed memory never moves, so advice and prefetches are only remembered. They and discards act
 * on every host page that their range touches.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "sim/driver/memory.h"
#include "sim/driver/work.h"

/* All zeros for a page that nothing was said about. */
struct da_sim_page {
    CUmemLocation preferred, prefetched;
    uint32_t accessed_by; /* bit 0 is the host, and the devices follow */
    bool read_mostly;
};

struct pages {
    struct da_sim_page *first, *end;
};

CUresult da_sim_allocate_managed(CUdeviceptr *out, size_t size, unsigned flags)
{
    if (flags != CU_MEM_ATTACH_GLOBAL && flags != CU_MEM_ATTACH_HOST)
        return CUDA_ERROR_INVALID_VALUE;
    return da_sim_allocation_new(da_sim_allocation_model(DA_SIM_MANAGED, size), 0, out);
}

static uint64_t page_size(void)
{
    return (uint64_t)getpagesize();
}

static CUresult check_range(uint64_t address, uint64_t size)
{
    const struct da_sim_allocation *allocation = da_sim_allocation_at(address);
    bool inside = allocation && allocation->kind == DA_SIM_MANAGED && size &&
                  size <= da_sim_range_end(&allocation->range) - address;
    return inside ? CUDA_SUCCESS : CUDA_ERROR_INVALID_VALUE;
}

static CUresult find_pages(uint64_t address, uint64_t size, struct pages *out)
{
    TRY(check_range(address, size));
    struct da_sim_allocation *allocation = da_sim_allocation_at(address);
    if (!allocation->pages)
        allocation->pages = calloc(allocation->range.size / page_size() + 1, sizeof(*out->first));
    if (!allocation->pages)
        return CUDA_ERROR_OUT_OF_MEMORY;
    uint64_t offset = address - allocation->range.start;
    out->first = allocation->pages + offset / page_size();
    out->end = allocation->pages + (offset + size - 1) / page_size() + 1;
    return CUDA_SUCCESS;
}

static CUmemLocation location_of(CUdevice device)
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

/* Clears an id that means nothing, so that equal locations compare equal. */
static CUresult check_location(CUmemLocation *location)
{
    switch (location->type) {
    case CU_MEM_LOCATION_TYPE_DEVICE:
        return da_sim_device_is_concurrent(location->id) ? CUDA_SUCCESS : CUDA_ERROR_INVALID_DEVICE;
    case CU_MEM_LOCATION_TYPE_HOST_NUMA:
        return location->id < 0 ? CUDA_ERROR_INVALID_VALUE : CUDA_SUCCESS;
    case CU_MEM_LOCATION_TYPE_HOST_NUMA_CURRENT:
        *location = (CUmemLocation){CU_MEM_LOCATION_TYPE_HOST_NUMA, 0};
        return CUDA_SUCCESS;
    case CU_MEM_LOCATION_TYPE_HOST:
        location->id = 0;
        return CUDA_SUCCESS;
    default:
        return CUDA_ERROR_INVALID_VALUE;
    }
}

static uint32_t accessor_bit(CUmemLocation location)
{
    return location.type == CU_MEM_LOCATION_TYPE_DEVICE ? UINT32_C(2) << (unsigned)location.id : 1;
}

static CUresult check_advice(CUmem_advise advice, CUmemLocation *location)
{
    switch (advice) {
    case CU_MEM_ADVISE_SET_READ_MOSTLY:
    case CU_MEM_ADVISE_UNSET_READ_MOSTLY:
    case CU_MEM_ADVISE_UNSET_PREFERRED_LOCATION:
        return CUDA_SUCCESS;
    case CU_MEM_ADVISE_SET_PREFERRED_LOCATION:
        return check_location(location);
    case CU_MEM_ADVISE_SET_ACCESSED_BY:
    case CU_MEM_ADVISE_UNSET_ACCESSED_BY:
        TRY(check_location(location));
        return location->type == CU_MEM_LOCATION_TYPE_HOST_NUMA ? CUDA_ERROR_INVALID_VALUE
                                                                : CUDA_SUCCESS;
    default:
        return CUDA_ERROR_INVALID_VALUE;
    }
}

static void advise(struct da_sim_page *page, CUmem_advise advice, CUmemLocation location)
{
    if (advice == CU_MEM_ADVISE_SET_PREFERRED_LOCATION)
        page->preferred = location;
    else if (advice == CU_MEM_ADVISE_UNSET_PREFERRED_LOCATION)
        page->preferred = (CUmemLocation){0};
    else if (advice == CU_MEM_ADVISE_SET_ACCESSED_BY)
        page->accessed_by |= accessor_bit(location);
    else if (advice == CU_MEM_ADVISE_UNSET_ACCESSED_BY)
        page->accessed_by &= ~accessor_bit(location);
    else
        page->read_mostly = advice == CU_MEM_ADVISE_SET_READ_MOSTLY;
}

CUresult da_sim_advise(CUdeviceptr address, size_t size, CUmem_advise advice,
                       CUmemLocation location)
{
    struct pages pages;
    TRY(find_pages(address, size, &pages));
    TRY(check_advice(advice, &location));
    for (struct da_sim_page *page = pages.first; page < pages.end; page++)
        advise(page, advice, location);
    return CUDA_SUCCESS;
}

CUresult da_sim_advise_v1(CUdeviceptr address, size_t size, CUmem_advise advice, CUdevice device)
{
    return da_sim_advise(address, size, advice, location_of(device));
}

static CUresult prefetch(uint64_t address, size_t size, CUmemLocation location, CUstream stream)
{
    struct pages pages;
    TRY(find_pages(address, size, &pages));
    TRY(check_location(&location));
    for (struct da_sim_page *page = pages.first; page < pages.end; page++)
        page->prefetched = location;
    return da_sim_work_submit(stream, &(struct da_sim_task){0});
}

CUresult da_sim_prefetch(CUdeviceptr address, size_t size, CUmemLocation location, unsigned flags,
                         CUstream stream)
{
    TRY(da_sim_stream_find(&stream));
    if (!da_sim_device_is_concurrent(stream->context->device))
        return CUDA_ERROR_INVALID_DEVICE;
    return flags ? CUDA_ERROR_INVALID_VALUE : prefetch(address, size, location, stream);
}

CUresult da_sim_prefetch_v1(CUdeviceptr address, size_t size, CUdevice device, CUstream stream)
{
    return da_sim_prefetch(address, size, location_of(device), 0, stream);
}

static CUresult check_batch(const CUdeviceptr *addresses, const size_t *sizes, size_t count,
                            unsigned long long flags, CUstream *stream)
{
    TRY(da_sim_stream_find(stream));
    if (da_sim_settings.concurrent_devices < da_sim_settings.devices)
        return CUDA_ERROR_NOT_SUPPORTED;
    if (!addresses || !sizes || !count || flags || (*stream)->role == DA_SIM_LEGACY)
        return CUDA_ERROR_INVALID_VALUE;
    for (size_t i = 0; i < count; i++)
        TRY(check_range(addresses[i], sizes[i]));
    return CUDA_SUCCESS;
}

/* Each location applies from the range that `firsts` names up to the next one's. */
struct destinations {
    const CUmemLocation *locations;
    const size_t *firsts;
    size_t count;
};

static CUresult check_destinations(struct destinations to, size_t ranges)
{
    if (!to.locations || !to.firsts || !to.count || to.firsts[0])
        return CUDA_ERROR_INVALID_VALUE;
    for (size_t i = 0; i < to.count; i++) {
        CUmemLocation location = to.locations[i];
        if (to.firsts[i] >= ranges || (i && to.firsts[i] <= to.firsts[i - 1]))
            return CUDA_ERROR_INVALID_VALUE;
        TRY(check_location(&location));
    }
    return CUDA_SUCCESS;
}

static CUresult prefetch_each(const CUdeviceptr *addresses, const size_t *sizes, size_t count,
                              struct destinations to, CUstream stream)
{
    for (size_t i = 0, location = 0; i < count; i++) {
        location += location + 1 < to.count && to.firsts[location + 1] == i;
        TRY(prefetch(addresses[i], sizes[i], to.locations[location], stream));
    }
    return CUDA_SUCCESS;
}

static CUresult run_discard(const struct da_sim_task *task, UNUSED CUstream stream)
{
    uint64_t start = task->discard.address / page_size() * page_size();
    uint64_t end = task->discard.address + task->discard.size;
    if (check_range(task->discard.address, task->discard.size))
        return CUDA_ERROR_ILLEGAL_ADDRESS;
    madvise(da_sim_pointer(start), end - start, MADV_DONTNEED);
    return CUDA_SUCCESS;
}

static CUresult discard_each(const CUdeviceptr *addresses, const size_t *sizes, size_t count,
                             CUstream stream)
{
    for (size_t i = 0; i < count; i++) {
        struct da_sim_task task = {.run = run_discard, .discard = {addresses[i], sizes[i]}};
        TRY(da_sim_work_submit(stream, &task));
    }
    return CUDA_SUCCESS;
}

CUresult da_sim_prefetch_batch(CUdeviceptr *addresses, size_t *sizes, size_t count,
                               CUmemLocation *locations, size_t *firsts, size_t location_count,
                               unsigned long long flags, CUstream stream)
{
    struct destinations to = {locations, firsts, location_count};
    TRY(check_batch(addresses, sizes, count, flags, &stream));
    TRY(check_destinations(to, count));
    return prefetch_each(addresses, sizes, count, to, stream);
}

CUresult da_sim_discard_batch(CUdeviceptr *addresses, size_t *sizes, size_t count,
                              unsigned long long flags, CUstream stream)
{
    TRY(check_batch(addresses, sizes, count, flags, &stream));
    return discard_each(addresses, sizes, count, stream);
}

CUresult da_sim_discard_and_prefetch_batch(CUdeviceptr *addresses, size_t *sizes, size_t count,
                                           CUmemLocation *locations, size_t *firsts,
                                           size_t location_count, unsigned long long flags,
                                           CUstream stream)
{
    struct destinations to = {locations, firsts, location_count};
    TRY(check_batch(addresses, sizes, count, flags, &stream));
    TRY(check_destinations(to, count));
    TRY(discard_each(addresses, sizes, count, stream));
    return prefetch_each(addresses, sizes, count, to, stream);
}

CUresult da_sim_attach(CUstream stream, CUdeviceptr address, size_t size, unsigned flags)
{
    TRY(da_sim_stream_find(&stream));
    const struct da_sim_allocation *allocation = da_sim_allocation_from(address, DA_SIM_MANAGED);
    bool allowed = flags == CU_MEM_ATTACH_GLOBAL || flags == CU_MEM_ATTACH_HOST ||
                   (flags == CU_MEM_ATTACH_SINGLE && stream->role != DA_SIM_LEGACY);
    if (!allowed || !allocation || (size && size != allocation->range.size))
        return CUDA_ERROR_INVALID_VALUE;
    TRY(da_sim_capture_allow_stream(stream));
    return da_sim_work_submit(stream, &(struct da_sim_task){0});
}

static CUmemLocation shared_location(CUmemLocation a, CUmemLocation b)
{
    return a.type == b.type && a.id == b.id ? a : (CUmemLocation){0};
}

/* What holds for every one of the pages. */
static struct da_sim_page in_common(struct pages pages)
{
    struct da_sim_page common = *pages.first;
    for (const struct da_sim_page *page = pages.first; page < pages.end; page++) {
        common.preferred = shared_location(common.preferred, page->preferred);
        common.prefetched = shared_location(common.prefetched, page->prefetched);
        common.accessed_by &= page->accessed_by;
        common.read_mostly &= page->read_mostly;
    }
    return common;
}

static void list_accessors(int32_t *out, size_t room, uint32_t accessed_by)
{
    for (size_t i = 0; i < room; i++, accessed_by &= accessed_by - 1)
        out[i] = accessed_by ? __builtin_ctz(accessed_by) + CU_DEVICE_CPU : CU_DEVICE_INVALID;
}

CUresult da_sim_range_attribute(void *out, size_t room, CUmem_range_attribute attribute,
                                CUdeviceptr address, size_t size)
{
    struct pages pages;
    TRY(find_pages(address, size, &pages));
    struct da_sim_page common = in_common(pages);
    const int32_t values[] = {
        [CU_MEM_RANGE_ATTRIBUTE_READ_MOSTLY] = common.read_mostly,
        [CU_MEM_RANGE_ATTRIBUTE_PREFERRED_LOCATION] = device_of(common.preferred),
        [CU_MEM_RANGE_ATTRIBUTE_PREFERRED_LOCATION_TYPE] = (int32_t)common.preferred.type,
        [CU_MEM_RANGE_ATTRIBUTE_PREFERRED_LOCATION_ID] = common.preferred.id,
        [CU_MEM_RANGE_ATTRIBUTE_LAST_PREFETCH_LOCATION] = device_of(common.prefetched),
        [CU_MEM_RANGE_ATTRIBUTE_LAST_PREFETCH_LOCATION_TYPE] = (int32_t)common.prefetched.type,
        [CU_MEM_RANGE_ATTRIBUTE_LAST_PREFETCH_LOCATION_ID] = common.prefetched.id,
    };
    if (!out || !room || room % sizeof(*values) || !attribute || attribute >= LENGTH(values))
        return CUDA_ERROR_INVALID_VALUE;
    if (attribute == CU_MEM_RANGE_ATTRIBUTE_ACCESSED_BY)
        list_accessors(out, room / sizeof(*values), common.accessed_by);
    else if (room == sizeof(*values))
        memcpy(out, &values[attribute], room);
    else
        return CUDA_ERROR_INVALID_VALUE;
    return CUDA_SUCCESS;
}

CUresult da_sim_range_attributes(void **out, size_t *rooms, CUmem_range_attribute *attributes,
                                 size_t count, CUdeviceptr address, size_t size)
{
    if (!out || !rooms || !attributes || !count)
        return CUDA_ERROR_INVALID_VALUE;
    for (size_t i = 0; i < count; i++)
        TRY(da_sim_range_attribute(out[i], rooms[i], attributes[i], address, size));
    return CUDA_SUCCESS;
}
