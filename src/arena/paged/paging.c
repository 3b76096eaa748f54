/* The calls of the paging source, and its one-time set-up. */
#include "arena/paged/paging.h"

#include "arena/paged/chunks.h"
#include "arena/placement.h"
#include "arena/source.h"

/*
 * A chunk costs the same few hundred microseconds whatever its size, and a live block strands up to
 * two. Sizing chunks by the device bounds both: the time to fill it, and the share of it that is
 * lost. The cap is for small programs on large devices.
 */
#define CHUNKS_IN_DEVICE 1024
#define LARGEST_CHUNK (32 * DA_MIB)

uint64_t da_chunk_size_for(uint64_t capacity, uint64_t granularity)
{
    uint64_t part = da_min(capacity / CHUNKS_IN_DEVICE, LARGEST_CHUNK);
    return UINT64_C(1) << da_highest_bit(da_max(granularity, part));
}

static uint64_t chunk_size(const struct da_arena_config *config)
{
    return da_chunk_size_for(config->capacity, config->pager->granularity);
}

static uint64_t give_back(struct da_arena *arena, uint64_t amount)
{
    return da_chunks_shed(arena, amount, true);
}

/*
 * Reserves a range of at least twice the device, so that holes do not use the addresses up. It is a
 * power of two, which suits the buddy strategies.
 */
static struct da_allocation reserve_addresses(struct da_arena *arena)
{
    struct da_paging *paging = &arena->paging;
    struct da_pager *pager = arena->config.pager;
    uint64_t chunk = chunk_size(&arena->config);
    uint64_t size = UINT64_C(4) << da_highest_bit(da_max(arena->config.capacity - 1, chunk));
    uint64_t base;
    uint64_t generation = da_suspend(arena);
    int error = pager->reserve(pager, size, chunk, &base);
    if (!da_resume(arena, generation)) {
        da_suspend(arena);
        if (!error)
            pager->release(pager, base, size);
        da_resume(arena, generation);
        return da_outcome_only(DA_CHANGED);
    }
    if (error)
        return (struct da_allocation){DA_BACKING_FAILED, .backing_error = error};
    paging->area = (struct da_area){
        .range = {.base = base, .size = size}, .live_blocks = 1, .source = &da_paging_source};
    paging->shift = da_highest_bit(chunk);
    paging->count = size >> paging->shift;
    da_tree_insert(&arena->areas, &paging->area.range);
    return da_outcome_only(DA_DONE);
}

static bool have_records(struct da_arena *arena)
{
    struct da_paging *paging = &arena->paging;
    if (!paging->chunks)
        paging->chunks = da_host_allocate(&arena->host, paging->count * sizeof *paging->chunks);
    return paging->chunks && da_have_heap(arena, &paging->heap, arena->config.alignment) &&
           (paging->area.heap || da_attach(&paging->area, paging->heap));
}

static struct da_allocation map_reservation(struct da_arena *arena)
{
    struct da_paging *paging = &arena->paging;
    const struct da_arena_config *config = &arena->config;
    struct da_chunk_run kept = {0, da_min(((config->reservation - 1) >> paging->shift) + 1,
                                          config->capacity >> paging->shift)};
    da_chunks_occupy(arena, kept);
    struct da_allocation result =
        kept.end ? da_chunks_map(arena, kept, kept.end) : da_outcome_only(DA_OVER_LIMIT);
    if (result.outcome == DA_DONE)
        paging->kept = kept.end;
    else if (result.outcome != DA_CHANGED)
        paging->reached = 0;
    if (da_lacks_room(result.outcome)) {
        da_say_starting_small(config->reservation);
        result.outcome = DA_DONE;
    }
    /* Regions that take over later are not to make the reservation again. */
    if (result.outcome == DA_DONE)
        arena->regions.stage = DA_STARTED;
    return result;
}

/* Does the one-time set-up. Success is DA_CHANGED, so that the allocation starts again. */
static struct da_allocation start(struct da_arena *arena)
{
    struct da_paging *paging = &arena->paging;
    paging->stage = DA_STARTING;
    struct da_allocation result =
        paging->count ? da_outcome_only(DA_DONE) : reserve_addresses(arena);
    if (result.outcome == DA_DONE && !have_records(arena))
        result = da_outcome_only(DA_HOST_FULL);
    if (result.outcome == DA_DONE && arena->config.reservation &&
        arena->regions.stage == DA_NOT_STARTED)
        result = map_reservation(arena);
    if (result.outcome != DA_CHANGED)
        paging->stage = result.outcome == DA_DONE ? DA_STARTED : DA_NOT_STARTED;
    return result.outcome == DA_DONE ? da_outcome_only(DA_CHANGED) : result;
}

static struct da_allocation reuse(struct da_arena *arena, uint64_t size)
{
    enum da_outcome why = DA_NO_ROOM;
    struct da_block *block =
        arena->paging.stage == DA_STARTED ? da_cut(arena, arena->paging.heap, size, &why) : NULL;
    if (!block)
        return da_outcome_only(why);
    struct da_chunk_run chunks = da_chunks_under(arena, block);
    if (da_chunks_missing(&arena->paging, chunks)) {
        da_uncut(arena, block);
        return da_outcome_only(DA_NO_ROOM);
    }
    da_chunks_occupy(arena, chunks);
    return da_serve(arena, block);
}

/*
 * Unmaps idle chunks until `missing` bytes fit, so that nothing is mapped in vain. Gives DA_DONE if
 * there is room.
 */
static enum da_outcome find_room(struct da_arena *arena, uint64_t missing)
{
    for (;;) {
        uint64_t idle = arena->keep.idle;
        uint64_t generation = da_suspend(arena);
        bool has_room = da_has_room(arena, missing);
        bool is_hopeless = !has_room && !da_has_room(arena, da_less_or_zero(missing, idle));
        if (!da_resume(arena, generation))
            return DA_CHANGED;
        if (has_room)
            return DA_DONE;
        bool has_shed = !is_hopeless && da_chunks_shed(arena, missing, false);
        if (generation != arena->retired.generation)
            return DA_CHANGED;
        if (!has_shed)
            return da_lack_of_room(arena, missing).outcome;
    }
}

/* Cuts a block and maps its chunks. Meanwhile it is in no table, so no free can find it. */
static struct da_allocation place_and_map(struct da_arena *arena, uint64_t size)
{
    enum da_outcome why;
    struct da_block *block = da_cut(arena, arena->paging.heap, size, &why);
    if (!block)
        return da_outcome_only(why == DA_NO_ROOM ? DA_DEVICE_FULL : why);
    struct da_chunk_run chunks = da_chunks_under(arena, block);
    uint64_t missing = da_chunks_missing(&arena->paging, chunks);
    da_chunks_occupy(arena, chunks);
    struct da_allocation result = da_outcome_only(find_room(arena, missing));
    if (result.outcome == DA_DONE)
        result = da_chunks_map_missing(arena, chunks);
    if (result.outcome == DA_DONE)
        return da_serve(arena, block);
    if (result.outcome == DA_CHANGED)
        return result;

    /* What was mapped in vain may be all that the device had left. */
    uint64_t in_vain = da_less_or_zero(missing, da_chunks_missing(&arena->paging, chunks));
    da_chunks_retire(arena, block);
    da_chunks_reclaim(arena, block);
    uint64_t generation = arena->retired.generation;
    in_vain -= da_min(in_vain, da_chunks_shed(arena, in_vain, false));
    if (in_vain && generation == arena->retired.generation)
        da_keep_owe(&arena->keep, in_vain);
    return result;
}

static struct da_allocation grow(struct da_arena *arena, uint64_t size, enum da_effort effort)
{
    (void)effort;
    if (size > arena->config.capacity)
        return da_lack_of_room(arena, size);
    if (arena->paging.stage == DA_NOT_STARTED)
        return start(arena);
    if (arena->paging.stage == DA_STARTED)
        return place_and_map(arena, size);
    da_pause(arena);
    return da_outcome_only(DA_CHANGED);
}

static uint64_t largest_request(struct da_arena *arena, uint64_t room)
{
    if (!da_have_heap(arena, &arena->paging.heap, arena->config.alignment))
        return 0;
    return da_largest_request_in(arena, arena->paging.heap, 0,
                                 da_round_down(room, chunk_size(&arena->config)));
}

struct largest {
    const struct da_paging *paging;
    struct da_range range;
};

static int keep_largest_mapped(void *user, const struct devalloc_block *block)
{
    struct largest *largest = user;
    const struct da_paging *paging = largest->paging;
    uint64_t from = block->address;
    uint64_t end = da_min(from + block->size, da_chunk_start(paging, paging->reached));
    for (uint64_t i = da_chunk_at(paging, from); !block->live && da_chunk_start(paging, i) < end;
         i++) {
        uint64_t to = da_min(end, da_chunk_start(paging, i + 1));
        if (!da_chunk_is_mapped(paging, i))
            from = to;
        else if (to - from > largest->range.size)
            largest->range = (struct da_range){.base = from, .size = to - from};
    }
    return 0;
}

static struct da_range largest_mapped_hole(const struct da_paging *paging)
{
    struct largest largest = {.paging = paging};
    devalloc_heap_walk(paging->heap, keep_largest_mapped, &largest);
    return largest.range;
}

static uint64_t largest_fit(struct da_arena *arena)
{
    struct da_range hole = largest_mapped_hole(&arena->paging);
    return da_largest_request_in(arena, arena->paging.heap, hole.base, hole.size);
}

static void measure(struct da_arena *arena, struct da_counters *counters)
{
    const struct da_paging *paging = &arena->paging;
    counters->largest_free_bytes =
        da_max(counters->largest_free_bytes, largest_mapped_hole(paging).size);
    counters->host_bytes += paging->heap ? paging->heap->host.bytes : 0;
}

/* How many chunks were mapped as one piece that starts at this chunk. */
static uint64_t piece_length(const struct da_paging *paging, uint64_t chunk)
{
    return chunk ? 1 : da_max(1, paging->kept);
}

static void add_users(struct da_paging *paging, struct da_chunk_run chunks, int count)
{
    for (uint64_t i = chunks.first; i < chunks.end; i++)
        paging->chunks[i].users += (uint32_t)count;
}

int da_paging_each_mapping(struct da_arena *arena,
                           int (*visit)(void *user, uint64_t start, uint64_t size), void *user)
{
    struct da_paging *paging = &arena->paging;
    int error = 0;
    for (uint64_t next = 0; next < paging->reached && !error;) {
        if (paging->chunks[next].state == DA_CHANGING) {
            if (!da_pause(arena))
                break;
            continue;
        }
        struct da_chunk_run run =
            da_chunks_alike(paging, (struct da_chunk_run){next, paging->reached});
        next = run.end;
        if (!da_chunk_is_mapped(paging, run.first))
            continue;
        uint64_t start = da_chunk_start(paging, run.first);
        uint64_t size = (run.end - run.first) << paging->shift;
        add_users(paging, run, 1);
        uint64_t generation = da_suspend(arena);
        error = visit(user, start, size);
        if (!da_resume(arena, generation))
            break;
        add_users(paging, run, -1);
    }
    return error;
}

/*
 * Unmaps everything, without waiting for the device. A failure strands that piece, and the rest
 * still go back.
 */
static void drop(struct da_arena *arena)
{
    struct da_pager *pager = arena->config.pager;
    struct da_paging paging = arena->paging;
    arena->paging = (struct da_paging){0};
    devalloc_heap_destroy(paging.heap);
    uint64_t generation = da_suspend(arena);
    for (uint64_t i = 0; i < paging.reached; i += piece_length(&paging, i))
        if (da_chunk_is_mapped(&paging, i))
            pager->unmap(pager, da_chunk_start(&paging, i),
                         piece_length(&paging, i) << paging.shift);
    if (paging.count)
        pager->release(pager, paging.area.range.base, paging.area.range.size);
    da_resume(arena, generation);
    da_host_release(&arena->host, paging.chunks, paging.count * sizeof *paging.chunks);
}

static const char *check(struct da_arena *arena, uint64_t *held, uint64_t *idle)
{
    const struct da_paging *paging = &arena->paging;
    for (uint64_t i = 0; i < paging->reached; i++) {
        uint64_t size = (uint64_t)da_chunk_is_mapped(paging, i) << paging->shift;
        *held += size;
        *idle += paging->chunks[i].live ? 0 : size;
    }
    DA_TABLE_EACH (entry, &arena->live) {
        const struct da_block *block = (const struct da_block *)entry;
        if (da_area_of(block) == &paging->area &&
            da_chunks_missing(paging, da_chunks_under(arena, block)))
            return "a live block is not mapped";
    }
    return NULL;
}

const struct da_source da_paging_source = {
    .reuse = reuse,
    .grow = grow,
    .retire = da_chunks_retire,
    .reclaim = da_chunks_reclaim,
    .give_back = give_back,
    .largest_request = largest_request,
    .largest_fit = largest_fit,
    .measure = measure,
    .drop = drop,
    .check = check,
};
