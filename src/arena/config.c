/* Turning the settings and a device's facts into an arena's configuration. */
#include "arena/config.h"

static enum da_free_mode choose_free_mode(const struct da_settings *settings, bool has_events)
{
    /* `poison` and `guard` fill and read a block in its free, so its work must be over. */
    if (settings->checks & (DA_CHECK_POISON | DA_CHECK_GUARD))
        return DA_FREE_WAIT;
    return settings->free == DA_FREE_DEFERRED && !has_events ? DA_FREE_WAIT : settings->free;
}

/*
 * What percentages are taken of. Under MPS, or beside a large neighbour, a small part of the card
 * can be most of what the process may have.
 */
static uint64_t within(uint64_t available, uint64_t size)
{
    return available ? da_min(available, size) : size;
}

static uint64_t keep_bytes(const struct da_settings *settings, const struct da_balance *balance,
                           uint64_t available)
{
    return da_amount_bytes(settings->keep_size, within(available, balance->device_bytes));
}

uint64_t da_overhead_limit(const struct da_settings *settings, enum da_kind kind,
                           const struct da_balance *balance, uint64_t available)
{
    uint64_t share = within(available, da_balance_capacity(balance));
    if (kind != DA_KIND_PINNED)
        return da_max(1, da_amount_bytes(settings->overhead, share));
    return settings->keep == DA_KEEP_ALL
               ? UINT64_MAX
               : da_max(DA_PINNED_CAP, keep_bytes(settings, balance, available));
}

struct da_arena_config da_arena_config_from(const struct da_settings *settings, enum da_kind kind,
                                            struct da_balance *balance,
                                            struct da_device_facts device)
{
    bool is_device = kind == DA_KIND_DEVICE;
    bool for_textures = is_device && da_is_power_of_two(device.texture_alignment);
    uint64_t alignment = da_max(DA_MIN_ALIGNMENT, for_textures ? device.texture_alignment : 0);
    enum da_free_mode free_mode = choose_free_mode(settings, device.has_context_events);
    uint64_t capacity = is_device ? da_balance_capacity(balance) : UINT64_MAX;
    /* What seems available is only a hint, so it must not shrink an arena that cannot grow. */
    uint64_t reservation = da_amount_bytes(
        settings->arena_size, settings->arena_grow ? within(device.available, balance->device_bytes)
                                                   : balance->device_bytes);
    return (struct da_arena_config){
        .kind = kind,
        .strategy = settings->strategy,
        .alignment = alignment,
        /* RDMA and dma-buf users rely on the driver starting a large block on a page. */
        .large_size = is_device ? 2 * DA_MIB : device.host_page,
        .large_alignment = is_device ? 64 * DA_KIB : device.host_page,
        .margin = settings->checks & DA_CHECK_GUARD ? alignment : 0,
        .reservation = is_device ? reservation : 0,
        .grow = settings->arena_grow || !is_device,
        .free_mode = free_mode,
        /* Idle pinned memory starves the host with no error, so its cap binds `immediate` too. */
        .frees_give_back = free_mode != DA_FREE_IMMEDIATE || kind == DA_KIND_PINNED,

        .keep = settings->keep,
        .keep_bytes = keep_bytes(settings, balance, device.available),
        .capacity = capacity,
        .share = is_device ? within(device.available, capacity) : capacity,
        .page = is_device ? DA_DEVICE_PAGE : device.host_page,
        .driver_shares_pages = is_device,
        .idle_is_overhead = kind == DA_KIND_PINNED,
        .balance = balance,
    };
}
