/*
 * All that happens between a refusal and a failure. `steps`, near the end, is the list. Each step
 * may wait for more work than the one before, and none waits for another device.
 *
 * The bound of docs/arena.md needs a request to fail only when it does not fit beside the regions
 * that are in use. So a failure is final in two cases: the request would not fit even with all
 * unused memory (is_hopeless), or it was refused after a moment with nothing idle and nothing on
 * its way (repeat_unless_final). Either is void if another thread has taken memory meanwhile. The
 * turn makes that rare. It cannot rule it out, since it must not make others wait for the device.
 */
#include "arena/room.h"

#include <assert.h>
#include <string.h>
#include <unistd.h>

#include "arena/arena.h"
#include "arena/source.h"

#define PAUSE_MICROSECONDS 200
/*
 * How often a step is repeated, and how many rounds in a row may bring nothing back. These only end
 * the walk where idle memory cannot be had, while other threads go on freeing.
 */
#define MOST_TRIES 64

/* NOLINTBEGIN(bugprone-macro-parentheses): `arena` is declared here. */
#define EACH_ARENA(arena, request)                                                                 \
    for (struct da_arena *arena = (request)->balance->machine->arenas; arena; arena = arena->next)
/* NOLINTEND(bugprone-macro-parentheses) */

static bool is_on_host(const struct da_balance *balance, enum da_kind kind)
{
    return kind == DA_KIND_PINNED && !balance->is_integrated;
}

/* Whether memory that `arena` gave back could serve the request, were both on one device. */
static bool could_help(const struct da_request *request, const struct da_arena *arena)
{
    const struct da_arena_config *config = &arena->config;
    if (request->cause == DA_CANNOT_GROW)
        return arena == request->arena;
    if (request->cause == DA_OVER_LIMIT)
        return config->kind == DA_KIND_DEVICE;
    return is_on_host(config->balance, config->kind) == is_on_host(request->balance, request->kind);
}

static bool competes(const struct da_request *request, const struct da_arena *arena)
{
    return arena->config.balance == request->balance && could_help(request, arena);
}

static bool competes_with_pools(const struct da_request *request)
{
    return request->cause != DA_CANNOT_GROW && request->cause != DA_OVER_LIMIT &&
           !is_on_host(request->balance, request->kind) && request->balance->machine->trim_pools;
}

static const void *context_of(const struct da_arena *arena)
{
    struct da_backing *backing = arena->config.backing;
    return backing->context ? backing->context(backing) : NULL;
}

static void add_arena(struct da_stock *stock, struct da_arena *arena)
{
    da_lock(&arena->lock);
    stock->held += arena->counters.held_bytes;
    stock->unused += arena->counters.held_bytes - arena->counters.live_bytes;
    stock->idle += arena->keep.idle;
    stock->frees += arena->counters.frees;
    /* A batch that is behind no fence is in some thread's hands. */
    stock->moving += arena->releases +
                     da_less_or_zero(arena->bytes_in_batches, arena->config.backing->fenced_bytes);
    da_unlock(&arena->lock);
}

/* The intrusions are read first, so that a later look at them covers all the rest. */
static struct da_stock take_stock(const struct da_request *request)
{
    const struct da_balance *balance = request->balance;
    struct da_stock stock = {.intrusions = balance->intrusions};
    if (!is_on_host(balance, request->kind))
        stock.unused = stock.moving = da_balance_under_way(balance);
    EACH_ARENA (arena, request)
        if (competes(request, arena))
            add_arena(&stock, arena);
    if (competes_with_pools(request)) {
        uint64_t in_pools = balance->held[DA_KIND_IDLE_IN_POOLS];
        stock.idle += balance->budget ? in_pools : da_min(in_pools, balance->ours_in_pools);
        stock.unused += da_less_or_zero(in_pools + balance->held[DA_KIND_GRAPH],
                                        da_balance_left_to_driver(balance));
    }
    return stock;
}

static bool is_outdated(const struct da_request *request, const struct da_stock *stock)
{
    return request->balance->intrusions != stock->intrusions;
}

/* The steps that do not wait. A step gives true if the request is worth trying again. */

static bool has_memory_in_driver(const struct da_balance *balance)
{
    return balance->machine->recount &&
           (balance->held[DA_KIND_IDLE_IN_POOLS] || balance->held[DA_KIND_GRAPH]);
}

/* The driver's pools and graphs shrink unseen. */
static bool recount(struct da_request *request)
{
    if (!has_memory_in_driver(request->balance))
        return false;
    request->balance->machine->recount(request->balance);
    return request->cause == DA_OVER_BUDGET || request->cause == DA_PAST_DEVICE;
}

static bool trim_own_arena_if_idle(struct da_request *request)
{
    struct da_arena *arena = request->arena;
    return arena && da_arena_idle_bytes(arena) &&
           arena->config.backing->is_idle(arena->config.backing) &&
           da_arena_trim_by(arena, request->size);
}

static bool has_arena(struct da_request *request)
{
    return request->arena != NULL;
}

/*
 * The host is the same for every device. And a call of unknown size may need memory on any device,
 * as a graph that spans them does.
 */
static bool trim_all_that_are_idle(struct da_request *request)
{
    bool anywhere = !request->size || is_on_host(request->balance, request->kind);
    bool has_given =
        competes_with_pools(request) && request->balance->machine->trim_pools(request, false);
    EACH_ARENA (arena, request)
        if (anywhere ? could_help(request, arena) : competes(request, arena))
            has_given |= da_arena_trim_if_idle(arena) != 0;
    return has_given ||
           (request->cause == DA_PAST_DEVICE && da_balance_left_to_driver(request->balance));
}

static bool could_get(const struct da_request *request, uint64_t size)
{
    struct da_balance *balance = request->balance;
    struct da_charge charge = {request->kind, size, .footprint = size};
    if (request->cause == DA_CANNOT_GROW ||
        da_balance_reserve(balance, charge, DA_GROW_LEAST) != DA_DONE)
        return false;
    struct da_backing *backing = request->arena ? request->arena->config.backing : NULL;
    bool has_room = balance->machine->has_room ? balance->machine->has_room(request, size)
                                               : backing && backing->has_room(backing, size);
    da_balance_cancel(balance, charge);
    return has_room;
}

/* Whether the request would fail even if every unused byte went back. */
static bool is_hopeless(struct da_request *request)
{
    struct da_stock stock;
    do {
        da_balance_take_turn(request->balance);
        stock = take_stock(request);
        if (request->size <= stock.unused || could_get(request, request->size - stock.unused))
            return false;
    } while (is_outdated(request, &stock));
    return true;
}

/* The steps that may wait for the device. */

/* An event covers only the work before a free, so these waits are the shortest that could do. */
static bool wait_for_oldest_free(struct da_request *request)
{
    return request->arena && da_arena_bring_back(request->arena, DA_WAIT_FOR_OLDEST);
}

static bool wait_for_own_frees(struct da_request *request)
{
    return request->arena && da_arena_pending_bytes(request->arena) &&
           da_arena_bring_back(request->arena, DA_DRAIN);
}

static bool trim_own_arena(struct da_request *request)
{
    return request->arena && da_arena_trim_by(request->arena, request->size);
}

/* Trims the competing arenas of one context, or with `others` those of every other. */
static bool trim_context(const struct da_request *request, const void *context, bool others)
{
    bool has_given = false;
    EACH_ARENA (arena, request)
        if (competes(request, arena) && (context_of(arena) == context) != others)
            has_given |= da_arena_drain_and_trim(arena) != 0;
    return has_given;
}

static bool trim_own_context(struct da_request *request)
{
    return trim_context(request, request->context, false);
}

static bool wait_for_pools(struct da_request *request)
{
    return competes_with_pools(request) && request->balance->machine->trim_pools(request, true);
}

/* One context is often enough, and the others may have work that does not end. */
static bool trim_richest_context(struct da_request *request)
{
    const void *richest = NULL;
    uint64_t most = 0;
    EACH_ARENA (arena, request) {
        bool is_rival = competes(request, arena) && context_of(arena) != request->context;
        uint64_t idle = is_rival ? da_arena_idle_bytes(arena) : 0;
        if (idle > most) {
            most = idle;
            richest = context_of(arena);
        }
    }
    return most && trim_context(request, richest, false);
}

static bool trim_other_contexts(struct da_request *request)
{
    return trim_context(request, request->context, true);
}

/* Waits for memory that other threads are moving, and takes the stock that a failure rests on. */
static bool await_other_threads(struct da_request *request)
{
    uint64_t moving = take_stock(request).moving;
    while (moving && take_stock(request).moving == moving)
        da_sleep(PAUSE_MICROSECONDS);
    da_balance_take_turn(request->balance);
    recount(request);
    request->earlier_stock = request->stock;
    request->stock = take_stock(request);
    /* With no arena, and no say of ours in it, the driver's refusal stands as it is. */
    return request->balance->machine->arenas || request->cause != DA_DEVICE_FULL;
}

/* The steps that decide where the walk goes on. */

static bool repeat_unless_final(struct da_request *request)
{
    const struct da_stock *stock = &request->stock;
    bool was_overtaken = is_outdated(request, stock);
    bool was_clear = !stock->idle && !stock->moving;
    bool is_stuck = !stock->moving && memcmp(stock, &request->earlier_stock, sizeof *stock) == 0;
    if (was_overtaken || stock->held < request->earlier_stock.held)
        request->fruitless_rounds = 0;
    if (was_overtaken || (!was_clear && !is_stuck && ++request->fruitless_rounds < MOST_TRIES))
        request->step = 0;
    return false;
}

static bool skip_all_if_impossible(struct da_request *request);
static bool skip_waits_if_hopeless(struct da_request *request);

/* Only the driver can tell whether it has more than the device: some spill to the host. */
static bool has_last_resort(struct da_request *request)
{
    return request->arena || request->cause == DA_PAST_DEVICE;
}

static const struct step {
    bool (*act)(struct da_request *request);
    enum da_effort effort; /* of the try that follows */
    bool repeats;          /* for as long as it gives true */
} steps[] = {
    {skip_all_if_impossible, DA_REUSE, false},
    {recount, DA_GROW, false},
    {trim_own_arena_if_idle, DA_GROW, true},
    {has_arena, DA_GROW_LEAST, false},
    {trim_all_that_are_idle, DA_GROW_LEAST, false},

    /* A program that expects a failure must not hang for it. */
    {skip_waits_if_hopeless, DA_REUSE, false},
    {wait_for_oldest_free, DA_REUSE, true},
    {wait_for_own_frees, DA_GROW_LEAST, false},
    {trim_own_arena, DA_GROW_LEAST, true},
    {trim_own_context, DA_GROW_LEAST, false},
    {wait_for_pools, DA_GROW_LEAST, true},
    {trim_richest_context, DA_GROW_LEAST, false},
    {trim_other_contexts, DA_GROW_LEAST, false},
    {await_other_threads, DA_GROW_LEAST, false},
    {repeat_unless_final, DA_REUSE, false},

    /* The program has run out, so the bound has nothing left to protect. */
    {has_arena, DA_ANY_HOLE, false},
    {has_last_resort, DA_LAST_RESORT, false},
};

/* A program that asks for far too much, to see it fail, keeps its idle memory. */
static bool skip_all_if_impossible(struct da_request *request)
{
    const struct da_balance *balance = request->balance;
    uint64_t host_bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)getpagesize();
    bool is_impossible = da_less_or_zero(request->size, host_bytes) > balance->device_bytes ||
                         (request->cause == DA_OVER_LIMIT && request->size > balance->limit) ||
                         (request->cause == DA_OVER_BUDGET && request->size > balance->budget);
    if (is_impossible)
        request->step = DA_COUNT(steps) - 1;
    return false;
}

static bool skip_waits_if_hopeless(struct da_request *request)
{
    if (request->never_waits || is_hopeless(request))
        request->step = DA_COUNT(steps) - 1;
    return false;
}

/* A stale count of the driver's pools would stay in the budget's peak. */
static bool needs_recount(const struct da_balance *balance)
{
    return balance->budget && has_memory_in_driver(balance);
}

void da_request_begin(struct da_request *request)
{
    request->effort = DA_GROW;
    da_balance_await_turn(request->balance);
    if (needs_recount(request->balance))
        request->balance->machine->recount(request->balance);
}

bool da_request_again(struct da_request *request, enum da_outcome outcome)
{
    bool is_first = !da_lacks_room(request->cause);
    bool was_refused = da_lacks_room(outcome) || outcome == DA_NO_ROOM;
    if (is_first && !was_refused)
        return false;
    if (da_lacks_room(outcome))
        request->cause = outcome;
    assert(da_lacks_room(request->cause));
    if (is_first)
        da_balance_take_turn(request->balance);
    while (was_refused && request->step < DA_COUNT(steps)) {
        const struct step *step = &steps[request->step++];
        bool is_worth_a_try = step->act(request);
        bool repeats = is_worth_a_try && step->repeats && request->repeats < MOST_TRIES;
        request->repeats = repeats ? request->repeats + 1 : 0;
        request->step -= repeats;
        request->effort = step->effort;
        if (is_worth_a_try)
            return true;
    }
    da_balance_end_turn(request->balance);
    return false;
}

/*
 * Tries the arena, and then the driver if that might still serve the block itself. Neither a
 * region's rounding nor our own lack of host memory may fail what the driver could serve. A fixed
 * arena is the exception, as it promises to take no more.
 */
static struct da_allocation try_arena(const struct da_request *request, bool *host_is_full)
{
    const struct da_arena_config *config = &request->arena->config;
    struct da_allocation got = {.outcome = DA_HOST_FULL};
    if (!*host_is_full)
        got = da_arena_allocate(request->arena, request->size, request->effort);
    *host_is_full = got.outcome == DA_HOST_FULL;
    bool driver_may_serve =
        *host_is_full || (got.outcome == DA_DEVICE_FULL && request->effort == DA_LAST_RESORT);
    if (!driver_may_serve || !config->grow || !config->backing->forward)
        return got;
    return config->backing->forward(config->backing, request->size, request->effort);
}

struct da_allocation da_arena_make_room_for(struct da_arena *arena, uint64_t size)
{
    struct da_request request = {.balance = arena->config.balance,
                                 .kind = arena->config.kind,
                                 .size = size,
                                 .arena = arena,
                                 .context = context_of(arena),
                                 .effort = DA_REUSE};
    struct da_allocation got = {.outcome = DA_NO_ROOM};
    /* Only growth has to wait for its turn, or for a recount. */
    if (da_balance_is_in_demand(request.balance) || needs_recount(request.balance))
        got = da_arena_allocate(arena, size, DA_REUSE);
    if (got.outcome == DA_SERVED)
        return got;
    bool host_is_full = false;
    da_request_begin(&request);
    do
        got = try_arena(&request, &host_is_full);
    while (da_request_again(&request, got.outcome));
    return got;
}
