/* Taking slabs from the host, each twice the last up to a limit. */
#include "base/slabs.h"

#define FIRST_SLAB (4 * DA_KIB)
#define LARGEST_SLAB (128 * DA_KIB)

struct da_slab {
    struct da_slab *older;
    size_t size;
};

struct da_slabs da_slabs_start(struct da_host *host, size_t record_size)
{
    return (struct da_slabs){.host = host, .record_size = record_size};
}

void da_slabs_clear(struct da_slabs *slabs)
{
    while (slabs->newest) {
        struct da_slab *slab = slabs->newest;
        slabs->newest = slab->older;
        da_host_release(slabs->host, slab, slab->size);
    }
    *slabs = da_slabs_start(slabs->host, slabs->record_size);
}

static bool add_slab(struct da_slabs *slabs)
{
    size_t size = slabs->newest ? da_min(2 * slabs->newest->size, LARGEST_SLAB) : FIRST_SLAB;
    size = da_max(size, da_round_up(sizeof(struct da_slab) + slabs->record_size, FIRST_SLAB));
    struct da_slab *slab = da_host_allocate(slabs->host, size);
    if (!slab)
        return false;
    *slab = (struct da_slab){slabs->newest, size};
    slabs->newest = slab;
    slabs->uncut = size - sizeof *slab;
    return true;
}

bool da_slabs_grow(struct da_slabs *slabs)
{
    if (slabs->uncut < slabs->record_size && !add_slab(slabs))
        return false;
    da_slabs_give(slabs, (char *)slabs->newest + slabs->newest->size - slabs->uncut);
    slabs->uncut -= slabs->record_size;
    return true;
}
