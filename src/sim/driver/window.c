/*
 * The device's addresses. They are usually out of the host's reach. When kernels run on the host,
 * they are a window of host memory, which costs nothing until it is written.
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "sim/driver/memory.h"

#define LARGEST_WINDOW (UINT64_C(1) << 44)
#define SMALLEST_WINDOW (UINT64_C(1) << 36)

/*
 * These lie above all that Linux gives a process unasked. The host faults on them, and they take
 * none of the address space that sanitizers and emulators ration.
 */
struct da_sim_addresses da_sim_addresses = {UINT64_C(1) << 48, DA_SIM_LARGEST_REQUEST};

static void *map_zeros(void *start, uint64_t size)
{
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (start ? MAP_FIXED : 0);
    void *memory = mmap(start, size, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (memory == MAP_FAILED)
        return NULL;
    madvise(memory, size, MADV_DONTDUMP);
    return memory;
}

void da_sim_window_open(void)
{
    if (!da_sim_settings.host_kernels)
        return;
    for (uint64_t size = LARGEST_WINDOW; size >= SMALLEST_WINDOW; size /= 2) {
        void *window = map_zeros(NULL, size);
        if (window) {
            da_sim_addresses = (struct da_sim_addresses){(uintptr_t)window, size};
            return;
        }
    }
    fprintf(stderr,
            DA_SIM_SAYS "DEVALLOC_SIM_KERNELS=host needs 64 GiB of address space (see ulimit -v "
                        "and vm.overcommit_memory): %s\n",
            strerror(errno));
    da_sim_settings.rejected = true;
}

CUresult da_sim_window_show(const struct da_sim_mapping *mapping)
{
    if (!da_sim_settings.host_kernels)
        return CUDA_SUCCESS;
    struct da_sim_physical *physical = mapping->physical;
    TRY(da_sim_store_place(&physical->store, physical->size, false));
    return da_sim_store_map(&physical->store, mapping->range.start, mapping->range.size);
}

void da_sim_window_clear(const struct da_sim_range *range)
{
    uint64_t page = (uint64_t)getpagesize();
    uint64_t start = da_sim_round_up(range->start, page);
    uint64_t end = da_sim_range_end(range) / page * page;
    if (da_sim_settings.host_kernels && start < end)
        map_zeros(da_sim_pointer(start), end - start);
}
