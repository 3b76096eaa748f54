/* Virtual memory management. None of it belongs to a context, and none of it waits for work. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "sim/driver/memory.h"

#define LABEL_MAGIC UINT64_C(0x6d6d762d6d6973)

/* What an importer learns from the file. */
union label {
    struct {
        uint64_t magic, size;
        CUmemAllocationProp properties;
    };
    char bytes[DA_SIM_LABEL_BYTES];
};

static CUresult check_location(const CUmemLocation *location)
{
    if (!location || location->type != CU_MEM_LOCATION_TYPE_DEVICE)
        return CUDA_ERROR_INVALID_VALUE;
    return da_sim_device_check(location->id);
}

static CUresult check_properties(const CUmemAllocationProp *properties)
{
    if (!properties || properties->type != CU_MEM_ALLOCATION_TYPE_PINNED)
        return CUDA_ERROR_INVALID_VALUE;
    if (properties->requestedHandleTypes > CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR)
        return CUDA_ERROR_NOT_SUPPORTED;
    return check_location(&properties->location);
}

static bool granular(uint64_t value)
{
    return value && value % da_sim_settings.granularity == 0;
}

CUresult da_sim_vmm_granularity(size_t *out, const CUmemAllocationProp *properties,
                                CUmemAllocationGranularity_flags option)
{
    TRY(check_properties(properties));
    if (option > CU_MEM_ALLOC_GRANULARITY_RECOMMENDED)
        return CUDA_ERROR_INVALID_VALUE;
    return ANSWER(out, da_sim_settings.granularity);
}

/* The hint is ignored, as it may be. */
CUresult da_sim_vmm_reserve(CUdeviceptr *out, size_t size, size_t alignment, CUdeviceptr hint,
                            unsigned long long flags)
{
    if (flags || alignment & (alignment - 1) || (size | hint) % (size_t)getpagesize())
        return CUDA_ERROR_INVALID_VALUE;
    if (alignment < da_sim_settings.granularity)
        alignment = da_sim_settings.granularity;
    struct da_sim_allocation model = {.range.size = size, .kind = DA_SIM_RESERVED};
    return da_sim_allocation_new(model, alignment, out);
}

static bool any_mapped(uint64_t start, uint64_t size)
{
    const struct da_sim_range *next = da_sim_tree_from(da_sim_mappings, start);
    return next && next->start < start + size;
}

CUresult da_sim_vmm_unreserve(CUdeviceptr start, size_t size)
{
    struct da_sim_allocation *reservation = da_sim_allocation_from(start, DA_SIM_RESERVED);
    if (!reservation || reservation->range.size != size || any_mapped(start, size))
        return CUDA_ERROR_INVALID_VALUE;
    da_sim_allocation_free(reservation);
    return CUDA_SUCCESS;
}

static struct da_sim_physical *new_physical(const union label *label, uint64_t charge)
{
    struct da_sim_physical *physical = da_sim_object_charged(
        sizeof(*physical), DA_SIM_PHYSICAL, NULL, label->properties.location.id, charge);
    if (!physical)
        return NULL;
    physical->size = label->size;
    physical->id = da_sim_next_id();
    physical->properties = label->properties;
    physical->handles = 1;
    return physical;
}

static void free_if_unused(struct da_sim_physical *physical)
{
    if (physical->handles || physical->mappings)
        return;
    da_sim_store_release(&physical->store, physical->size);
    da_sim_object_destroy(physical, DA_SIM_PHYSICAL);
}

static struct da_sim_physical *physical_of(CUmemGenericAllocationHandle handle)
{
    struct da_sim_physical *physical = da_sim_pointer(handle);
    return !da_sim_object_check(physical, DA_SIM_PHYSICAL) && physical->handles ? physical : NULL;
}

CUresult da_sim_vmm_create(CUmemGenericAllocationHandle *out, size_t size,
                           const CUmemAllocationProp *properties, unsigned long long flags)
{
    TRY(check_properties(properties));
    if (!out || flags || !granular(size))
        return CUDA_ERROR_INVALID_VALUE;
    union label label = {.bytes = {0}};
    label.magic = LABEL_MAGIC;
    label.size = size;
    label.properties = *properties;
    struct da_sim_physical *physical = new_physical(&label, size);
    if (!physical)
        return CUDA_ERROR_OUT_OF_MEMORY;
    if (properties->requestedHandleTypes && (da_sim_store_place(&physical->store, size, true) ||
                                             !da_sim_store_set_label(&physical->store, &label))) {
        da_sim_vmm_release((uintptr_t)physical);
        return CUDA_ERROR_OPERATING_SYSTEM;
    }
    return ANSWER(out, (uintptr_t)physical);
}

CUresult da_sim_vmm_release(CUmemGenericAllocationHandle handle)
{
    struct da_sim_physical *physical = physical_of(handle);
    if (!physical)
        return CUDA_ERROR_INVALID_VALUE;
    physical->handles--;
    free_if_unused(physical);
    return CUDA_SUCCESS;
}

static bool reserved(uint64_t start, uint64_t size)
{
    const struct da_sim_allocation *reservation = da_sim_allocation_at(start);
    return reservation && reservation->kind == DA_SIM_RESERVED &&
           size <= da_sim_range_end(&reservation->range) - start;
}

CUresult da_sim_vmm_map(CUdeviceptr start, size_t size, size_t offset,
                        CUmemGenericAllocationHandle handle, unsigned long long flags)
{
    struct da_sim_physical *physical = physical_of(handle);
    if (offset)
        return CUDA_ERROR_NOT_SUPPORTED;
    if (flags || !physical || size > physical->size || !granular(start) || !granular(size) ||
        !reserved(start, size) || any_mapped(start, size))
        return CUDA_ERROR_INVALID_VALUE;
    struct da_sim_mapping *mapping = malloc(sizeof(*mapping));
    if (!mapping)
        return CUDA_ERROR_OUT_OF_MEMORY;
    *mapping =
        (struct da_sim_mapping){{.start = start, .size = size}, physical, da_sim_next_id(), {0}};
    CUresult result = da_sim_window_show(mapping);
    if (result) {
        free(mapping);
        return result;
    }
    physical->mappings++;
    da_sim_tree_insert(&da_sim_mappings, &mapping->range);
    return CUDA_SUCCESS;
}

/* Whether the range is exactly one or more adjacent mappings in one reservation. */
static bool whole_mappings(uint64_t start, uint64_t size)
{
    if (!size || !reserved(start, size))
        return false;
    uint64_t at = start;
    while (at < start + size) {
        const struct da_sim_range *mapping = da_sim_tree_at(da_sim_mappings, at);
        if (!mapping || mapping->start != at)
            return false;
        at += mapping->size;
    }
    return at == start + size;
}

CUresult da_sim_vmm_unmap(CUdeviceptr start, size_t size)
{
    if (!whole_mappings(start, size))
        return CUDA_ERROR_INVALID_VALUE;
    for (uint64_t at = start; at < start + size;) {
        struct da_sim_mapping *mapping = da_sim_tree_at(da_sim_mappings, at);
        at += mapping->range.size;
        da_sim_tree_remove(&da_sim_mappings, &mapping->range);
        da_sim_window_clear(&mapping->range);
        mapping->physical->mappings--;
        free_if_unused(mapping->physical);
        free(mapping);
    }
    return CUDA_SUCCESS;
}

static CUresult check_grant(const CUmemAccessDesc *grant, const struct da_sim_mapping *mapping)
{
    TRY(check_location(&grant->location));
    if (grant->flags != CU_MEM_ACCESS_FLAGS_PROT_NONE &&
        grant->flags != CU_MEM_ACCESS_FLAGS_PROT_READ &&
        grant->flags != CU_MEM_ACCESS_FLAGS_PROT_READWRITE)
        return CUDA_ERROR_INVALID_VALUE;
    if (grant->location.id != mapping->physical->object.device && !da_sim_settings.peer_access)
        return CUDA_ERROR_INVALID_DEVICE;
    return CUDA_SUCCESS;
}

CUresult da_sim_vmm_set_access(CUdeviceptr start, size_t size, const CUmemAccessDesc *grants,
                               size_t count)
{
    if (!grants || !count || !whole_mappings(start, size))
        return CUDA_ERROR_INVALID_VALUE;
    for (uint64_t at = start; at < start + size;) {
        struct da_sim_mapping *mapping = da_sim_tree_at(da_sim_mappings, at);
        at += mapping->range.size;
        for (size_t i = 0; i < count; i++) {
            TRY(check_grant(&grants[i], mapping));
            mapping->access[grants[i].location.id] = (unsigned char)grants[i].flags;
        }
    }
    return CUDA_SUCCESS;
}

CUresult da_sim_vmm_access(unsigned long long *out, const CUmemLocation *location,
                           CUdeviceptr address)
{
    TRY(check_location(location));
    const struct da_sim_mapping *mapping = da_sim_tree_at(da_sim_mappings, address);
    return mapping ? ANSWER(out, mapping->access[location->id]) : CUDA_ERROR_INVALID_VALUE;
}

CUresult da_sim_vmm_retain(CUmemGenericAllocationHandle *out, void *address)
{
    struct da_sim_mapping *mapping = da_sim_tree_at(da_sim_mappings, (uintptr_t)address);
    if (!mapping || !out)
        return CUDA_ERROR_INVALID_VALUE;
    mapping->physical->handles++;
    return ANSWER(out, (uintptr_t)mapping->physical);
}

CUresult da_sim_vmm_properties(CUmemAllocationProp *out, CUmemGenericAllocationHandle handle)
{
    const struct da_sim_physical *physical = physical_of(handle);
    return physical ? ANSWER(out, physical->properties) : CUDA_ERROR_INVALID_VALUE;
}

CUresult da_sim_vmm_export(void *out, CUmemGenericAllocationHandle handle,
                           CUmemAllocationHandleType type, unsigned long long flags)
{
    const struct da_sim_physical *physical = physical_of(handle);
    if (!out || flags || !physical || !type || type != physical->properties.requestedHandleTypes)
        return CUDA_ERROR_INVALID_VALUE;
    int file = dup(physical->store.file);
    memcpy(out, &file, sizeof(file));
    return file < 0 ? CUDA_ERROR_OPERATING_SYSTEM : CUDA_SUCCESS;
}

CUresult da_sim_vmm_import(CUmemGenericAllocationHandle *out, void *descriptor,
                           CUmemAllocationHandleType type)
{
    union label label;
    struct da_sim_store store = da_sim_store_adopt((int)(intptr_t)descriptor);
    if (!out || type != CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR ||
        !da_sim_store_label(&store, &label) || label.magic != LABEL_MAGIC)
        return CUDA_ERROR_INVALID_VALUE;
    TRY(check_properties(&label.properties));
    store.file = fcntl(store.file, F_DUPFD_CLOEXEC, 0);
    if (store.file < 0)
        return CUDA_ERROR_OPERATING_SYSTEM;
    struct da_sim_physical *physical = new_physical(&label, 0);
    if (!physical) {
        da_sim_store_release(&store, label.size);
        return CUDA_ERROR_OUT_OF_MEMORY;
    }
    physical->store = store;
    return ANSWER(out, (uintptr_t)physical);
}
