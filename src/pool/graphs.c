/* Making room before a graph takes memory, and counting that memory afterwards. */
#include "pool/graphs.h"

#include "pool/devices.h"
#include "process/environment.h"
#include "stats/shared.h"
#include "tracking/context.h"

/* What has been captured on one device since the last launch. */
struct captured {
    uint64_t live;
    uint64_t peak;
    atomic_bool has_allocated; /* ever */
};

static struct {
    /* It also keeps each reading of the driver together with its entry in the balance. */
    struct da_lock lock;
    struct captured on[DA_MOST_DEVICES];
    atomic_bool has_allocated;
    atomic_bool needs_room; /* some peak is not 0 */
} graphs DA_PER_PROCESS;

void da_graph_allocated(struct da_balance *balance, uint64_t size)
{
    struct captured *captured = &graphs.on[balance->device];
    da_lock(&graphs.lock);
    captured->live += da_min(size, balance->device_bytes);
    captured->peak = da_max(captured->peak, captured->live);
    captured->has_allocated = graphs.has_allocated = graphs.needs_room = true;
    da_unlock(&graphs.lock);
}

void da_graph_freed(const struct da_balance *balance, uint64_t size)
{
    struct captured *captured = &graphs.on[balance->device];
    da_lock(&graphs.lock);
    captured->live = da_less_or_zero(captured->live, size);
    da_unlock(&graphs.lock);
}

void da_recount_graphs(struct da_balance *balance, bool trims)
{
    cuuint64_t reserved = 0;
    struct da_own_calls calls = da_own_calls_begin();
    da_lock(&graphs.lock);
    if (trims)
        DA_IN_DRIVER(da_driver.cuDeviceGraphMemTrim(balance->device));
    da_driver.cuDeviceGetGraphMemAttribute(balance->device, CU_GRAPH_MEM_ATTR_RESERVED_MEM_CURRENT,
                                           &reserved);
    /* The next launch is likely to take again what this trim has taken away. */
    if (trims && reserved < balance->held[DA_KIND_GRAPH]) {
        graphs.on[balance->device].peak += balance->held[DA_KIND_GRAPH] - reserved;
        graphs.needs_room = true;
    }
    da_balance_set(balance, DA_KIND_GRAPH, reserved);
    da_unlock(&graphs.lock);
    da_own_calls_end(&calls);
}

/*
 * Makes room as for an allocation, but refuses nothing, since the graph may need less than `size`.
 * For the same reason only a budget is worth a wait.
 */
static void make_room(struct da_balance *balance, uint64_t size)
{
    struct da_charge charge = {DA_KIND_GRAPH, size, .footprint = size};
    struct da_request request = {balance, DA_KIND_GRAPH, size,
                                 .context = da_context_root(da_context_current()),
                                 .never_waits = !balance->budget};
    da_request_begin(&request);
    while (da_request_again(&request, da_balance_judge(balance, charge, request.effort)))
        continue;
}

void da_before_graph(void)
{
    if (DA_LIKELY(!graphs.needs_room) || da_nested || !atomic_exchange(&graphs.needs_room, false))
        return;
    for (CUdevice device = 0, count = da_device_count(); device < count; device++) {
        da_lock(&graphs.lock);
        uint64_t size = graphs.on[device].peak;
        graphs.on[device].peak = graphs.on[device].live = 0;
        da_unlock(&graphs.lock);
        if (size)
            make_room(da_balance_of(device), size);
    }
}

/*
 * A budget also counts the allocation nodes that a program has added by hand, which we never see.
 */
CUresult da_after_graph(CUresult result)
{
    bool has_budget =
        da_process_may_have_limit() && da_amount_bytes(da_process_settings()->budget, UINT32_MAX);
    if (result != CUDA_SUCCESS || da_nested || (!has_budget && !graphs.has_allocated))
        return result;
    for (CUdevice device = 0, count = da_device_count(); device < count; device++)
        if (has_budget || graphs.on[device].has_allocated)
            da_recount_graphs(da_balance_of(device), false);
    return result;
}
