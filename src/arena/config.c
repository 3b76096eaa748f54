/* Turning the settings and a device's facts into an arena's configuration. */
#include "arena/config.h"

static enum da_free_mode choose_free_mode(const struct da_settings *settings, bool has_events)
{
    /* `poison` and `guard` fill and read a block in its free, so its work must be over. */
    if (settings->checks & (DA_CHECK_POISON | DA_CHECK_GUARD))
        return DA_FREE_WAIT;
    return settings->free == DA_FREE_DEFERRED && !has_events ? DA_FREE_WAIT : settings->free;
}

static uint64_t capacity_of(const struct da_settings *settings, uint64_t device_bytes)
{
    uint64_t limit = da_amount_bytes(settings->limit, device_bytes);
    return limit ? da_min(limit, device_bytes) : device_bytes;
}

uint64_t da_overhead_limit(const struct da_settings *settings, enum da_kind kind,
                           uint64_t device_bytes)
{
    if (kind != DA_KIND_PINNED)
        return da_max(1, da_amount_bytes(settings->overhead, capacity_of(settings, device_bytes)));
    return settings->keep == DA_KEEP_ALL
               ? UINT64_MAX
               : da_max(DA_PINNED_CAP, da_amount_bytes(settings->keep_size, device_bytes));
}

struct da_arena_config da_arena_config_from(const struct da_settings *settings, enum da_kind kind,
                                            struct da_device_facts device)
{
    bool is_device = kind == DA_KIND_DEVICE;
    bool for_textures = is_device && da_is_power_of_two(device.texture_alignment);
    uint64_t alignment = da_max(DA_MIN_ALIGNMENT, for_textures ? device.texture_alignment : 0);
    enum da_free_mode free_mode = choose_free_mode(settings, device.has_context_events);
    return (struct da_arena_config){
        .strategy = settings->strategy,
        .alignment = alignment,
        /* RDMA and dma-buf users rely on the driver starting a large block on a page. */
        .large_size = is_device ? 2 * DA_MIB : device.host_page,
        .large_alignment = is_device ? 64 * DA_KIB : device.host_page,
        .margin = settings->checks & DA_CHECK_GUARD ? alignment : 0,
        .reservation = is_device ? da_amount_bytes(settings->arena_size, device.bytes) : 0,
        .grow = settings->arena_grow || !is_device,
        .free_mode = free_mode,
        /* Idle pinned memory starves the host with no error, so its cap binds `immediate` too. */
        .frees_give_back = free_mode != DA_FREE_IMMEDIATE || kind == DA_KIND_PINNED,

        .keep = settings->keep,
        .keep_bytes = da_amount_bytes(settings->keep_size, device.bytes),
        .capacity = is_device ? capacity_of(settings, device.bytes) : UINT64_MAX,
        .page = is_device ? DA_DEVICE_PAGE : device.host_page,
        .driver_shares_pages = is_device,
        .idle_is_overhead = kind == DA_KIND_PINNED,
    };
}
