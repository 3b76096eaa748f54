/*
 * Blocks of any size from a backing, with growth, giving back, a limit and counters. Every call is
 * thread-safe, and no lock is held while the backing or the pager works.
 *
 * The pool and replay first try the inline calls of fast.h, and then da_arena_serve() and
 * da_arena_after_free(), which put the other calls in order.
 */
#pragma once

#include "arena/state.h"

/*
 * Cannot fail, as it takes no memory yet. The arena must not move afterwards. The arenas of one
 * machine must be made one at a time.
 */
void da_arena_init(struct da_arena *arena, const struct da_arena_config *config);

/*
 * For a context that has ended: forgets every block and region without calling the backing, whose
 * memory is already gone. Host memory and the pager's memory go back. The counters stay, and the
 * arena may be used again.
 */
void da_arena_drop(struct da_arena *arena);

/*
 * A whole allocation: reclaims retired blocks, grows, and makes room, as far as it must.
 * `after_fast` says that the caller has just tried the fast path. `size` is not 0. The caller
 * counts a failure.
 */
struct da_allocation da_arena_serve(struct da_arena *arena, uint64_t size, bool after_fast);
/* Reclaims retired blocks through the backing. False if memory must not be given back now. */
bool da_arena_bring_back(struct da_arena *arena, enum da_reclaim how);
/*
 * Each reclaims retired blocks and then gives back all idle memory, and returns how much. The first
 * does so only if it needs no wait. Neither asks the device anything if nothing is idle.
 */
uint64_t da_arena_trim_if_idle(struct da_arena *arena);
uint64_t da_arena_drain_and_trim(struct da_arena *arena);
/* After a free or a retire: fences a batch and gives idle memory back, where either is due. */
void da_arena_after_free(struct da_arena *arena, bool may_wait);
/* da_arena_after_free() for a free in the arena's own mode, if that mode gives memory back. */
void da_arena_after_plain_free(struct da_arena *arena);

/* One try of da_arena_serve(). */
struct da_allocation da_arena_allocate(struct da_arena *arena, uint64_t size,
                                       enum da_effort effort);
void da_arena_count_failure(struct da_arena *arena);
/*
 * Counts a guest: a block that the driver serves in the arena's context. It is live and held memory
 * like any other, so that the peaks cover both, but its calls are not the arena's.
 */
void da_arena_count_guest(struct da_arena *arena, enum da_action action, uint64_t size);

/* The next three act on the live block that starts at `address`, and need no host memory. */
enum da_address_status da_arena_find(struct da_arena *arena, uint64_t address,
                                     struct da_found *found);
enum da_address_status da_arena_free(struct da_arena *arena, uint64_t address);
/* Counts the block as freed, but keeps its memory out of use. */
enum da_address_status da_arena_retire(struct da_arena *arena, uint64_t address);

/* Ends a free that da_arena_begin_free() began, and leaves its block live. */
void da_arena_cancel_free(struct da_arena *arena);
/* Waits for every free that is between its two steps to end. False if the time runs out first. */
bool da_arena_await_frees(struct da_arena *arena, unsigned milliseconds);

/* The count and the bytes of the retired blocks that have not been taken. The blocks stay. */
struct da_batch da_arena_peek_retired(struct da_arena *arena);
/* Takes the blocks retired since the last call. Each batch must be reclaimed or put back. */
struct da_batch da_arena_take_retired(struct da_arena *arena);
/* Retires one block, and takes it as a batch of its own. */
enum da_address_status da_arena_retire_alone(struct da_arena *arena, uint64_t address,
                                             struct da_batch *batch);
/* The bytes of all retired blocks, taken or not. */
uint64_t da_arena_pending_bytes(struct da_arena *arena);

/*
 * Reclaiming makes a batch's memory fit for reuse; putting it back leaves it retired. Batches may
 * come back in any order. One from before da_arena_drop() is ignored.
 */
void da_arena_reclaim(struct da_arena *arena, struct da_batch batch);
void da_arena_put_back(struct da_arena *arena, struct da_batch batch);

enum da_surplus {
    DA_NO_SURPLUS,
    DA_PAST_KEEP,
    DA_PAST_BOUND /* pinned memory is over its cap, which is worth a wait in any free mode */
};

/*
 * Whether more is idle than DEVALLOC_KEEP allows, counting memory that has only retired blocks.
 * Takes constant time and never waits.
 */
enum da_surplus da_arena_review(struct da_arena *arena);
/* Gives back the surplus that a review found. May wait for the device. Returns the bytes. */
uint64_t da_arena_give_back(struct da_arena *arena);
/* The same for about `amount` of idle memory, or all that there is. A reservation stays. */
uint64_t da_arena_trim_by(struct da_arena *arena, uint64_t amount);

static inline uint64_t da_arena_trim(struct da_arena *arena)
{
    return da_arena_trim_by(arena, UINT64_MAX);
}

/*
 * The live block that holds `address`: a hash look-up for its start, and amortised logarithmic time
 * for the rest. Allocations and frees stay on the fast path.
 */
enum da_address_status da_arena_describe(struct da_arena *arena, uint64_t address,
                                         struct da_description *description);

/* Clears and then sets marks of the live block that holds `address`. */
void da_arena_mark(struct da_arena *arena, uint64_t address, unsigned clear, unsigned set);

/*
 * Notes that other processes are getting a live block. True if it has a region to itself, at the
 * region's start. That region is then sealed: it serves no other block, and goes back at the free.
 */
bool da_arena_export(struct da_arena *arena, uint64_t address);

/* How much an arena with a set size, or one that cannot grow, reserves at its first request. */
uint64_t da_reservation_size(const struct da_arena *arena, uint64_t request);

/* A buffer id that no block has had, or will have. */
uint64_t da_new_block_id(void);

/* Takes constant time with tlsf over regions, and otherwise walks the heaps. */
struct da_space da_arena_space(struct da_arena *arena);
/* The `idle_bytes` of that, in constant time. */
uint64_t da_arena_idle_bytes(struct da_arena *arena);
/*
 * The largest request that could be served, if after a trim the driver has `driver_free` bytes and
 * the balance has `allowed`. Holes are not added up.
 */
uint64_t da_arena_obtainable(struct da_arena *arena, uint64_t driver_free, uint64_t allowed);

/* Visits each run of pieces that the pager has mapped, until `visit` gives an error, which is
 * returned. */
int da_arena_each_mapping(struct da_arena *arena,
                          int (*visit)(void *user, uint64_t start, uint64_t size), void *user);

/* Walks the heaps. Safe at exit: if the lock stays taken for a second, it leaves the walk out. */
struct da_counters da_arena_counters(struct da_arena *arena);

/*
 * Each returns the first invariant that is broken, or NULL. The lock must be held. The second skips
 * the check for most calls on a large arena, so that assertions stay cheap.
 */
const char *da_arena_check_records(struct da_arena *arena);
const char *da_arena_check_in_passing(struct da_arena *arena);
