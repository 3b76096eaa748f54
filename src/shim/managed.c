/* The driver's calls that attach, advise, prefetch, discard and describe managed memory. */
#include "compat/ranges.h"
#include "shim/hooks.h"

CUresult da_hook_cuMemAdvise(CUdeviceptr pointer, size_t size, CUmem_advise advice, CUdevice device)
{
    return DA_WITH_DRIVER(da_advise(pointer, size, advice, da_location_of(device), true));
}

CUresult da_hook_cuMemAdvise_v2(CUdeviceptr pointer, size_t size, CUmem_advise advice,
                                CUmemLocation location)
{
    return DA_WITH_DRIVER(da_advise(pointer, size, advice, location, false));
}

CUresult da_hook_cuMemRangeGetAttribute(void *data, size_t room, CUmem_range_attribute attribute,
                                        CUdeviceptr pointer, size_t size)
{
    return DA_WITH_DRIVER(da_range_attribute(data, room, attribute, pointer, size));
}

CUresult da_hook_cuMemRangeGetAttributes(void **data, size_t *rooms,
                                         CUmem_range_attribute *attributes, size_t count,
                                         CUdeviceptr pointer, size_t size)
{
    return DA_WITH_DRIVER(da_range_attributes(data, rooms, attributes, count, pointer, size));
}

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are declarators and initialisers. */
#define ATTACHER(symbol, name, since, per_thread, parameters)                                      \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        return DA_WITH_DRIVER(                                                                     \
            da_managed_attach(da_driver.symbol, stream, per_thread, pointer, size, flags));        \
    }
#define PREFETCHER(symbol, name, since, per_thread, parameters, destination, ...)                  \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        return DA_WITH_DRIVER(                                                                     \
            da_prefetched(da_driver.symbol(da_range_for_driver(pointer, size), size, __VA_ARGS__), \
                          pointer, size, destination));                                            \
    }
#define BATCH(symbol, name, since, per_thread, parameters, function, ...)                          \
    CUresult da_hook_##symbol parameters                                                           \
    {                                                                                              \
        struct da_range_batch batch = {pointers, sizes,  count,     __VA_ARGS__,                   \
                                       flags,    stream, per_thread};                              \
        return DA_WITH_DRIVER(function(&batch));                                                   \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

DA_ATTACHERS(ATTACHER)
DA_PREFETCHERS(PREFETCHER)
DA_RANGE_BATCHES(BATCH)
