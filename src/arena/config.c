#include "arena/config.h"

#include <string.h>

struct da_arena_config da_arena_config_from(const struct da_settings *settings,
                                            uint64_t device_bytes)
{
    bool guarded = settings->checks & DA_CHECK_GUARD && strcmp(settings->strategy, DA_NATIVE) != 0;
    return (struct da_arena_config){
        .strategy = settings->strategy,
        .alignment = DA_MIN_ALIGNMENT,
        /* RDMA and dma-buf users rely on the driver starting a large block on a page. */
        .large_size = 2 * DA_MIB,
        .large_alignment = 64 * DA_KIB,
        .margin = guarded ? DA_MIN_ALIGNMENT : 0,
        .reservation = da_amount_bytes(settings->arena_size, device_bytes),
        .grow = settings->arena_grow,
        .deferred = settings->free == DA_FREE_DEFERRED,
        .keep = settings->keep,
        .keep_bytes = da_amount_bytes(settings->keep_size, device_bytes),
    };
}

void da_arena_config_for_kind(struct da_arena_config *config, enum da_kind kind, uint64_t page_size)
{
    if (kind == DA_KIND_DEVICE)
        return;
    config->large_size = config->large_alignment = page_size;
    config->long_steps = true;
    config->reservation = 0;
    config->grow = true;
    config->idle_cap = kind == DA_KIND_PINNED ? DA_PINNED_CAP : 0;
}
