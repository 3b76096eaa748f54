/* Counting the users of each chunk, and mapping and unmapping chunks. */
#include "arena/paged/chunks.h"

#include "arena/placement.h"
#include "arena/source.h"

struct da_chunk_run da_chunks_under(const struct da_arena *arena, const struct da_block *block)
{
    uint64_t size = da_request_of(block);
    uint64_t start = block->entry.address - da_margin_for(&arena->config, size);
    uint64_t last = start + da_span_for(&arena->config, size) - 1;
    return (struct da_chunk_run){da_chunk_at(&arena->paging, start),
                                 da_chunk_at(&arena->paging, last) + 1};
}

uint64_t da_chunks_missing(const struct da_paging *paging, struct da_chunk_run chunks)
{
    uint64_t missing = 0;
    for (uint64_t i = chunks.first; i < chunks.end; i++)
        missing += !da_chunk_is_mapped(paging, i);
    return missing << paging->shift;
}

void da_chunks_occupy(struct da_arena *arena, struct da_chunk_run chunks)
{
    struct da_paging *paging = &arena->paging;
    while (paging->reached < chunks.end)
        paging->chunks[paging->reached++] = (struct da_chunk_use){0};
    for (uint64_t i = chunks.first; i < chunks.end; i++) {
        paging->chunks[i].users++;
        if (!paging->chunks[i].live++ && da_chunk_is_mapped(paging, i))
            da_keep_note_reuse(&arena->keep, UINT64_C(1) << paging->shift);
    }
}

void da_chunks_retire(struct da_arena *arena, const struct da_block *block)
{
    struct da_paging *paging = &arena->paging;
    struct da_chunk_run chunks = da_chunks_under(arena, block);
    for (uint64_t i = chunks.first; i < chunks.end; i++)
        if (!--paging->chunks[i].live && da_chunk_is_mapped(paging, i))
            arena->keep.idle += UINT64_C(1) << paging->shift;
}

void da_chunks_reclaim(struct da_arena *arena, struct da_block *block)
{
    struct da_paging *paging = &arena->paging;
    struct da_chunk_run chunks = da_chunks_under(arena, block);
    paging->reclaims++;
    for (uint64_t i = chunks.first; i < chunks.end; i++) {
        assert(paging->chunks[i].users > paging->chunks[i].live);
        paging->chunks[i].users--;
        paging->chunks[i].reclaimed = paging->reclaims;
    }
    da_uncut(arena, block);
}

/*
 * Whether a chunk has been unused since reclaim number `reclaims`. A wait for the device that began
 * after that reclaim then covers the chunk's last user.
 */
static bool may_unmap(const struct da_paging *paging, uint64_t chunk, uint64_t reclaims)
{
    return da_chunk_is_mapped(paging, chunk) && !paging->chunks[chunk].users &&
           paging->chunks[chunk].reclaimed <= reclaims;
}

/* Unmaps an idle chunk. False if the pager refuses, or the arena was dropped. */
static bool unmap(struct da_arena *arena, uint64_t chunk)
{
    struct da_paging *paging = &arena->paging;
    uint64_t start = da_chunk_start(paging, chunk);
    uint64_t size = UINT64_C(1) << paging->shift;
    assert(!paging->chunks[chunk].users);
    paging->chunks[chunk].state = DA_CHANGING;
    da_keep_note_reuse(&arena->keep, size);
    arena->releases++;
    uint64_t generation = da_suspend(arena);
    int error = arena->config.pager->unmap(arena->config.pager, start, size);
    bool dropped = !da_resume(arena, generation);
    arena->releases--;
    if (dropped)
        return false;
    paging->chunks[chunk].state = error ? DA_MAPPED : DA_UNMAPPED;
    if (!error)
        da_count_given_back(arena, da_charge_for(arena, size, 1));
    else if (!paging->chunks[chunk].live)
        arena->keep.idle += size;
    paging->cannot_unmap |= error != DA_BACKING_OK;
    return !error;
}

/* Unmaps the highest chunks first, since the heap prefers low addresses. */
uint64_t da_chunks_shed(struct da_arena *arena, uint64_t amount, bool may_wait)
{
    struct da_paging *paging = &arena->paging;
    uint64_t reclaims = paging->reclaims;
    uint64_t end = paging->reached;
    while (end && !may_unmap(paging, end - 1, reclaims))
        end--;
    if (!end || !amount)
        return 0;
    uint64_t generation = da_suspend(arena);
    bool finished = may_wait ? arena->config.pager->wait(arena->config.pager) == DA_BACKING_OK
                             : arena->config.backing->is_idle(arena->config.backing);
    if (!da_resume(arena, generation) || !finished)
        return 0;
    uint64_t given = 0;
    while (end-- && given < amount) {
        if (!may_unmap(paging, end, reclaims))
            continue;
        if (!unmap(arena, end))
            break;
        given += UINT64_C(1) << paging->shift;
    }
    return given;
}

static void set_state(struct da_paging *paging, struct da_chunk_run chunks, int state)
{
    for (uint64_t i = chunks.first; i < chunks.end; i++)
        paging->chunks[i].state = state;
}

static void unmap_pieces(struct da_pager *pager, uint64_t start, uint64_t size, uint64_t piece)
{
    for (uint64_t offset = 0; offset < size; offset += piece)
        pager->unmap(pager, start + offset, piece);
}

/*
 * Without the lock: maps pieces until one fails, and opens those before it with one call. Returns
 * the first error, and leaves in `*size` how much is mapped and open.
 */
static int map_pieces(struct da_pager *pager, uint64_t start, uint64_t *size, uint64_t piece)
{
    uint64_t mapped = 0;
    int error = DA_BACKING_OK;
    while (mapped < *size && !(error = pager->map(pager, start + mapped, piece)))
        mapped += piece;
    int open_error = mapped && pager->open ? pager->open(pager, start, mapped) : DA_BACKING_OK;
    if (open_error)
        unmap_pieces(pager, start, mapped, piece);
    *size = open_error ? 0 : mapped;
    return error ? error : open_error;
}

struct da_allocation da_chunks_map(struct da_arena *arena, struct da_chunk_run chunks,
                                   uint64_t in_a_piece)
{
    struct da_paging *paging = &arena->paging;
    struct da_pager *pager = arena->config.pager;
    uint64_t start = da_chunk_start(paging, chunks.first);
    uint64_t size = (chunks.end - chunks.first) << paging->shift;
    uint64_t piece = in_a_piece << paging->shift;
    assert(piece && size % piece == 0);
    enum da_outcome reserved =
        da_balance_reserve(arena->config.balance, da_charge_for(arena, size, 1), DA_GROW);
    if (reserved != DA_DONE)
        return da_outcome_only(reserved);
    set_state(paging, chunks, DA_CHANGING);
    uint64_t generation = da_suspend(arena);
    uint64_t mapped = size;
    int error = map_pieces(pager, start, &mapped, piece);
    if (!da_resume(arena, generation)) {
        da_balance_cancel(arena->config.balance, da_charge_for(arena, size, 1));
        da_suspend(arena);
        unmap_pieces(pager, start, mapped, piece);
        da_resume(arena, generation);
        return da_outcome_only(DA_CHANGED);
    }
    set_state(paging, chunks, DA_UNMAPPED);
    chunks.end = chunks.first + (mapped >> paging->shift);
    set_state(paging, chunks, DA_MAPPED);
    for (uint64_t offset = 0; offset < mapped; offset += piece)
        da_count_held(arena, start + offset, da_charge_for(arena, piece, 1));
    paging->has_mapped |= mapped != 0;
    paging->refuses_all = !paging->has_mapped;
    if (!error)
        return da_outcome_only(DA_DONE);
    da_balance_cancel(arena->config.balance, da_charge_for(arena, size - mapped, 1));
    return da_backing_failure(error);
}

struct da_chunk_run da_chunks_alike(const struct da_paging *paging, struct da_chunk_run chunks)
{
    uint64_t end = chunks.first + 1;
    while (end < chunks.end && paging->chunks[end].state == paging->chunks[chunks.first].state)
        end++;
    return (struct da_chunk_run){chunks.first, end};
}

struct da_allocation da_chunks_map_missing(struct da_arena *arena, struct da_chunk_run chunks)
{
    const struct da_paging *paging = &arena->paging;
    uint64_t generation = arena->retired.generation;
    while (chunks.first < chunks.end && generation == arena->retired.generation) {
        if (da_chunk_is_mapped(paging, chunks.first)) {
            chunks.first++;
        } else if (paging->chunks[chunks.first].state == DA_CHANGING) {
            da_pause(arena);
        } else {
            struct da_allocation result = da_chunks_map(arena, da_chunks_alike(paging, chunks), 1);
            bool relieved = da_lacks_room(result.outcome) &&
                            da_chunks_shed(arena, da_chunks_missing(paging, chunks), false);
            if (result.outcome != DA_DONE && !relieved && generation == arena->retired.generation)
                return result;
        }
    }
    return da_outcome_only(generation == arena->retired.generation ? DA_DONE : DA_CHANGED);
}
