/* Questions about an address. */
#include <stddef.h>
#include <string.h>

#include "sim/driver/memory.h"

/* All zeros for an address that the driver does not know. */
struct facts {
    CUcontext context;
    CUmemoryPool pool;
    uint64_t device_pointer, host_pointer;
    uint64_t start, size, mapping_start, mapping_size;
    uint64_t buffer_id, block_id, handle_types;
    unsigned type, sync_memops, managed, ipc, mapped, rdma, access, decompress;
    int ordinal;
    CUDA_POINTER_ATTRIBUTE_P2P_TOKENS tokens;
};

static const struct {
    size_t offset, size;
} fields[] = {
#define FIELD(attribute, member)                                                                   \
    [CU_POINTER_ATTRIBUTE_##attribute] = {offsetof(struct facts, member),                          \
                                          sizeof(__typeof__(((struct facts *)0)->member))}
    FIELD(CONTEXT, context),
    FIELD(MEMORY_TYPE, type),
    FIELD(DEVICE_POINTER, device_pointer),
    FIELD(HOST_POINTER, host_pointer),
    FIELD(P2P_TOKENS, tokens),
    FIELD(SYNC_MEMOPS, sync_memops),
    FIELD(BUFFER_ID, buffer_id),
    FIELD(IS_MANAGED, managed),
    FIELD(DEVICE_ORDINAL, ordinal),
    FIELD(IS_LEGACY_CUDA_IPC_CAPABLE, ipc),
    FIELD(RANGE_START_ADDR, start),
    FIELD(RANGE_SIZE, size),
    FIELD(MAPPED, mapped),
    FIELD(ALLOWED_HANDLE_TYPES, handle_types),
    FIELD(IS_GPU_DIRECT_RDMA_CAPABLE, rdma),
    FIELD(ACCESS_FLAGS, access),
    FIELD(MEMPOOL_HANDLE, pool),
    FIELD(MAPPING_SIZE, mapping_size),
    FIELD(MAPPING_BASE_ADDR, mapping_start),
    FIELD(MEMORY_BLOCK_ID, block_id),
    FIELD(IS_HW_DECOMPRESS_CAPABLE, decompress),
};

static void describe_mapping(const struct da_sim_mapping *mapping, struct facts *facts)
{
    const CUmemAllocationProp *properties = &mapping->physical->properties;
    facts->ordinal = properties->location.id;
    facts->mapping_start = mapping->range.start;
    facts->mapping_size = mapping->range.size;
    facts->buffer_id = mapping->id;
    facts->block_id = mapping->physical->id;
    facts->handle_types = properties->requestedHandleTypes;
    facts->rdma = properties->allocFlags.gpuDirectRDMACapable;
    facts->access = da_sim_thread.current ? mapping->access[da_sim_thread.current->device] : 0;
}

static struct facts describe(uint64_t address)
{
    address = da_sim_resolve_alias(address);
    const struct da_sim_allocation *allocation = da_sim_allocation_at(address);
    const struct da_sim_mapping *mapping = da_sim_tree_at(da_sim_mappings, address);
    if (!allocation || (allocation->kind == DA_SIM_RESERVED && !mapping))
        return (struct facts){.ordinal = CU_DEVICE_INVALID};
    enum da_sim_memory_kind kind = allocation->kind;
    bool reachable = !allocation->context || kind >= DA_SIM_MANAGED ||
                     (da_sim_thread.current &&
                      da_sim_context_reaches(da_sim_thread.current, allocation->context));
    struct facts facts = {
        .context = allocation->context,
        .pool = allocation->pool,
        .device_pointer = da_sim_device_address(allocation, address),
        .host_pointer = kind >= DA_SIM_MANAGED ? address : 0,
        .start = allocation->range.start,
        .size = allocation->range.size,
        .mapping_start = allocation->range.start,
        .mapping_size = allocation->range.size,
        .buffer_id = allocation->id,
        .block_id = allocation->id,
        .type = kind >= DA_SIM_PINNED ? CU_MEMORYTYPE_HOST : CU_MEMORYTYPE_DEVICE,
        .sync_memops = allocation->sync_memops,
        .managed = kind == DA_SIM_MANAGED,
        .ipc = kind == DA_SIM_PLAIN,
        .mapped = true,
        .rdma = kind == DA_SIM_PLAIN,
        .access = reachable ? CU_POINTER_ATTRIBUTE_ACCESS_FLAG_READWRITE : 0,
        .ordinal = allocation->device,
        .tokens.p2pToken = kind == DA_SIM_PLAIN ? allocation->id : 0,
    };
    if (mapping)
        describe_mapping(mapping, &facts);
    return facts;
}

static CUresult answer(void *out, CUpointer_attribute attribute, const struct facts *facts)
{
    if (!out || attribute >= LENGTH(fields) || !fields[attribute].size)
        return CUDA_ERROR_INVALID_VALUE;
    memcpy(out, (const char *)facts + fields[attribute].offset, fields[attribute].size);
    return CUDA_SUCCESS;
}

CUresult da_sim_pointer_attribute(void *out, CUpointer_attribute attribute, CUdeviceptr address)
{
    struct facts facts = describe(address);
    if (!facts.mapped || (attribute == CU_POINTER_ATTRIBUTE_HOST_POINTER && !facts.host_pointer))
        return CUDA_ERROR_INVALID_VALUE;
    if (attribute == CU_POINTER_ATTRIBUTE_P2P_TOKENS) {
        if (!facts.tokens.p2pToken)
            return CUDA_ERROR_INVALID_VALUE;
        da_sim_allocation_at(address)->sync_memops = true;
    }
    return answer(out, attribute, &facts);
}

CUresult da_sim_pointer_attributes(unsigned count, CUpointer_attribute *attributes, void **out,
                                   CUdeviceptr address)
{
    if (!count || !attributes || !out)
        return CUDA_ERROR_INVALID_VALUE;
    struct facts facts = describe(address);
    for (unsigned i = 0; i < count; i++)
        TRY(answer(out[i], attributes[i], &facts));
    return CUDA_SUCCESS;
}

CUresult da_sim_pointer_set_attribute(const void *value, CUpointer_attribute attribute,
                                      CUdeviceptr address)
{
    struct da_sim_allocation *allocation = da_sim_allocation_at(address);
    if (!value || !allocation || attribute != CU_POINTER_ATTRIBUTE_SYNC_MEMOPS)
        return CUDA_ERROR_INVALID_VALUE;
    if (allocation->kind == DA_SIM_RESERVED)
        return CUDA_ERROR_NOT_SUPPORTED;
    allocation->sync_memops = *(const unsigned char *)value != 0;
    return CUDA_SUCCESS;
}

CUresult da_sim_address_range(CUdeviceptr *start, size_t *size, CUdeviceptr address)
{
    struct facts facts = describe(address);
    if (!facts.mapped)
        return CUDA_ERROR_NOT_FOUND;
    if (start)
        *start = facts.mapping_start;
    if (size)
        *size = facts.mapping_size;
    return CUDA_SUCCESS;
}
