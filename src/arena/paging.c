#include "arena/paging.h"

#include "arena/internal.h"
#include "base/message.h"

/*
 * A chunk costs the same few hundred microseconds whatever its size, and a live block strands up to
 * two. Sizing chunks by the device bounds both: the time to fill it, and the share of it that is
 * lost. The cap is for small programs on large devices.
 */
#define CHUNKS_IN_DEVICE 1024
#define LARGEST_CHUNK (32 * DA_MIB)

static bool has_bit(const uint64_t *bits, uint64_t index)
{
    return bits[index / 64] >> index % 64 & 1;
}

static void set_bit(uint64_t *bits, uint64_t index, bool on)
{
    bits[index / 64] = (bits[index / 64] & ~(UINT64_C(1) << index % 64)) | (uint64_t)on
                                                                               << index % 64;
}

static size_t bitmap_bytes(const struct da_paging *paging)
{
    return da_round_up(paging->chunks, 64) / 8;
}

static uint64_t count_bytes(const struct da_paging *paging, const uint64_t *bits)
{
    uint64_t chunks = 0;
    for (size_t i = 0; i < bitmap_bytes(paging) / 8; i++)
        chunks += (uint64_t)__builtin_popcountll(bits[i]);
    return chunks << paging->shift;
}

static uint64_t chunk_of(const struct da_paging *paging, uint64_t address)
{
    return (address - paging->base) >> paging->shift;
}

static uint64_t start_of(const struct da_paging *paging, uint64_t chunk)
{
    return paging->base + (chunk << paging->shift);
}

static uint64_t count_missing(const struct da_paging *paging, uint64_t start, uint64_t size)
{
    uint64_t missing = 0;
    for (uint64_t i = chunk_of(paging, start); i <= chunk_of(paging, start + size - 1); i++)
        missing += !has_bit(paging->mapped, i);
    return missing;
}

bool da_paging_covers(const struct da_paging *paging, uint64_t start, uint64_t size)
{
    return !count_missing(paging, start, size);
}

uint64_t da_paging_mapped_bytes(const struct da_paging *paging)
{
    return count_bytes(paging, paging->mapped);
}

static int spare_block(void *user, const struct devalloc_block *block)
{
    struct da_paging *paging = user;
    uint64_t last = chunk_of(paging, block->address + block->size - 1);
    for (uint64_t i = chunk_of(paging, block->address); block->live && i <= last; i++)
        set_bit(paging->idle, i, false);
    return 0;
}

/* Worked out when it is needed, so that a free does nothing for paging. */
static void find_idle(struct da_arena *arena)
{
    struct da_paging *paging = &arena->paging;
    memcpy(paging->idle, paging->mapped, bitmap_bytes(paging));
    for (uint64_t i = 0; i < paging->kept; i++)
        set_bit(paging->idle, i, false);
    devalloc_heap_walk(arena->heap, spare_block, paging);
}

uint64_t da_paging_idle_bytes(struct da_arena *arena)
{
    if (!arena->paging.chunks)
        return 0;
    find_idle(arena);
    return count_bytes(&arena->paging, arena->paging.idle);
}

struct largest {
    const struct da_paging *paging;
    uint64_t size;
};

static int measure_block(void *user, const struct devalloc_block *block)
{
    struct largest *largest = user;
    const struct da_paging *paging = largest->paging;
    uint64_t from = block->address;
    uint64_t end = from + block->size;
    for (uint64_t i = chunk_of(paging, from); !block->live && start_of(paging, i) < end; i++) {
        uint64_t to = da_min(end, start_of(paging, i + 1));
        if (has_bit(paging->mapped, i))
            largest->size = da_max(largest->size, to - from);
        else
            from = to;
    }
    return 0;
}

uint64_t da_paging_largest_free(const struct da_arena *arena)
{
    struct largest largest = {&arena->paging, 0};
    devalloc_heap_walk(arena->heap, measure_block, &largest);
    return largest.size;
}

/* Unmaps up to `most` idle chunks, highest first, since the heap prefers low addresses. */
static uint64_t shed(struct da_arena *arena, uint64_t most)
{
    struct da_paging *paging = &arena->paging;
    struct da_pager *pager = arena->config.pager;
    uint64_t size = UINT64_C(1) << paging->shift;
    uint64_t chosen = 0;
    find_idle(arena);
    /* Marked unmapped before the lock is let go, so that no other thread is given them. */
    for (uint64_t i = paging->chunks; i-- && chosen < most;) {
        if (has_bit(paging->idle, i)) {
            set_bit(paging->mapped, i, false);
            set_bit(paging->leaving, i, true);
            chosen++;
        }
    }
    if (!chosen)
        return 0;

    da_arena_before_backing(arena);
    int error = pager->wait(pager);
    da_arena_after_backing(arena);
    uint64_t given = 0;
    for (uint64_t i = 0; i < paging->chunks; i++) {
        if (!has_bit(paging->leaving, i))
            continue;
        set_bit(paging->leaving, i, false);
        da_arena_before_backing(arena);
        error = error ? error : pager->unmap(pager, start_of(paging, i), size);
        da_arena_after_backing(arena);
        set_bit(paging->mapped, i, error);
        if (!error) {
            da_arena_count_given_back(arena, size);
            given += size;
        }
    }
    return given;
}

uint64_t da_paging_trim(struct da_arena *arena)
{
    return arena->paging.chunks ? shed(arena, UINT64_MAX) : 0;
}

/* Maps `count` chunks as one piece. */
static struct da_allocation map(struct da_arena *arena, uint64_t first, uint64_t count)
{
    struct da_paging *paging = &arena->paging;
    uint64_t size = count << paging->shift;
    if (!da_arena_charge(arena, size, size))
        return da_failure(DA_OVER_LIMIT);
    da_arena_before_backing(arena);
    int error = arena->config.pager->map(arena->config.pager, start_of(paging, first), size);
    da_arena_after_backing(arena);
    if (error) {
        da_arena_refund(arena, size);
        return da_backing_failure(error);
    }
    for (uint64_t i = first; i < first + count; i++)
        set_bit(paging->mapped, i, true);
    da_arena_count_held(arena, size);
    return (struct da_allocation){.outcome = DA_SERVED};
}

static struct da_allocation map_under(struct da_arena *arena, uint64_t start, uint64_t size)
{
    const struct da_paging *paging = &arena->paging;
    struct da_allocation result = {.outcome = DA_SERVED};
    uint64_t last = chunk_of(paging, start + size - 1);
    for (uint64_t i = chunk_of(paging, start); i <= last && result.outcome == DA_SERVED; i++) {
        if (has_bit(paging->mapped, i))
            continue;
        result = map(arena, i, 1);
        if ((result.outcome == DA_DEVICE_FULL || result.outcome == DA_OVER_LIMIT) &&
            shed(arena, count_missing(paging, start, size)))
            result = map(arena, i, 1);
    }
    return result;
}

static uint64_t capacity(const struct da_arena_config *config)
{
    uint64_t limit = config->budget ? config->budget->limit : 0;
    return limit ? da_min(limit, config->pager->device_bytes) : config->pager->device_bytes;
}

uint64_t da_paging_chunk_size(const struct da_arena_config *config)
{
    uint64_t share = da_min(capacity(config) / CHUNKS_IN_DEVICE, LARGEST_CHUNK);
    return UINT64_C(1) << da_highest_bit(da_max(config->pager->granularity, share));
}

static void forget_range(struct da_arena *arena)
{
    struct da_paging *paging = &arena->paging;
    struct da_pager *pager = arena->config.pager;
    if (paging->base)
        pager->release(pager, paging->base, paging->chunks << paging->shift);
    da_host_release(&arena->host, paging->mapped, 3 * bitmap_bytes(paging));
    *paging = (struct da_paging){0};
}

/* Twice the device, so that holes do not use the addresses up, and a power of two for the buddies.
 */
static struct da_allocation reserve_range(struct da_arena *arena)
{
    struct da_paging *paging = &arena->paging;
    struct da_pager *pager = arena->config.pager;
    uint64_t chunk = da_paging_chunk_size(&arena->config);
    uint64_t size = UINT64_C(4) << da_highest_bit(da_max(capacity(&arena->config) - 1, chunk));
    paging->shift = da_highest_bit(chunk);
    paging->chunks = size >> paging->shift;
    paging->mapped = da_host_allocate(&arena->host, 3 * bitmap_bytes(paging));
    if (!paging->mapped) {
        forget_range(arena);
        return da_failure(DA_HOST_FULL);
    }
    memset(paging->mapped, 0, 3 * bitmap_bytes(paging));
    paging->idle = paging->mapped + bitmap_bytes(paging) / 8;
    paging->leaving = paging->idle + bitmap_bytes(paging) / 8;

    uint64_t base;
    if (pager->reserve(pager, size, chunk, &base)) {
        da_message("DEVALLOC_BACKING=vmm could not reserve %s of addresses; using regions",
                   da_size_text(size).text);
        forget_range(arena);
        arena->config.pager = NULL;
        return da_failure(DA_CANNOT_GROW);
    }
    paging->base = base;
    if (devalloc_heap_add_region(arena->heap, base, size) != DEVALLOC_OK) {
        forget_range(arena);
        return da_failure(DA_HOST_FULL);
    }
    return (struct da_allocation){.outcome = DA_SERVED};
}

static struct da_allocation start(struct da_arena *arena)
{
    struct da_paging *paging = &arena->paging;
    struct da_allocation result = reserve_range(arena);
    if (result.outcome != DA_SERVED || !arena->config.reservation)
        return result;
    uint64_t kept = da_min(((arena->config.reservation - 1) >> paging->shift) + 1,
                           capacity(&arena->config) >> paging->shift);
    if (kept && map(arena, 0, kept).outcome == DA_SERVED)
        paging->kept = kept;
    else
        da_arena_say_starting_small(arena->config.reservation);
    return result;
}

/* The block is in the heap while its chunks are mapped, but in no table, so no free can find it. */
static struct da_allocation place_and_map(struct da_arena *arena, uint64_t size)
{
    struct devalloc_heap *heap = arena->heap;
    uint64_t span = da_arena_span(arena, size);
    uint64_t first;
    enum devalloc_status status = devalloc_heap_allocate(heap, span, 0, &first);
    if (status != DEVALLOC_OK)
        return da_failure(status == DEVALLOC_NO_HOST_MEMORY ? DA_HOST_FULL : DA_DEVICE_FULL);
    struct da_entry *entry = arena->blocks ? da_table_remove(arena->live, first) : NULL;
    struct da_allocation result = map_under(arena, first, span);
    if (entry)
        da_table_insert(arena->live, entry);
    if (result.outcome == DA_SERVED && !da_arena_have_records(arena))
        result = da_failure(DA_HOST_FULL);
    if (result.outcome == DA_SERVED) {
        result.address = da_arena_record_block(arena, first, size);
        return result;
    }
    /* What was mapped in vain may be all that the device had left. */
    devalloc_heap_free(heap, first);
    da_paging_trim(arena);
    return result;
}

struct da_allocation da_paging_allocate(struct da_arena *arena, uint64_t size)
{
    const struct da_arena_config *config = &arena->config;
    if (size > capacity(config))
        return da_failure(capacity(config) < config->pager->device_bytes ? DA_OVER_LIMIT
                                                                         : DA_DEVICE_FULL);
    if (!arena->paging.chunks) {
        struct da_allocation started = start(arena);
        if (started.outcome != DA_SERVED)
            return started;
    }
    return place_and_map(arena, size);
}

static int each_mapping(const struct da_paging *paging,
                        int (*visit)(void *user, uint64_t start, uint64_t size), void *user)
{
    int error = 0;
    for (uint64_t i = 0, count; i < paging->chunks && !error; i += count) {
        count = i ? 1 : da_max(1, paging->kept);
        if (has_bit(paging->mapped, i))
            error = visit(user, start_of(paging, i), count << paging->shift);
    }
    return error;
}

int da_arena_each_mapping(struct da_arena *arena,
                          int (*visit)(void *user, uint64_t start, uint64_t size), void *user)
{
    /* Only the growth lock's holder changes what is mapped. */
    da_lock(&arena->growth_lock);
    int error = each_mapping(&arena->paging, visit, user);
    da_unlock(&arena->growth_lock);
    return error;
}

/* A failure strands one piece, and is no reason to strand the rest. */
static int unmap_regardless(void *user, uint64_t start, uint64_t size)
{
    struct da_pager *pager = user;
    pager->unmap(pager, start, size);
    return 0;
}

void da_paging_drop(struct da_arena *arena)
{
    each_mapping(&arena->paging, unmap_regardless, arena->config.pager);
    forget_range(arena);
}
