/* Reserving and counting a device's memory, and taking turns when it is short. */
#include "arena/balance.h"

#include <assert.h>

#include "base/message.h"

/* How long a turn holds other threads back. It is no part of any proof: see room.c. */
#define TURN_MILLISECONDS 50
#define PAUSE_MICROSECONDS 50
/* No device has this much. Larger requests are charged as this, so that no sum wraps. */
#define LARGEST_CHARGE (UINT64_C(1) << 52)

/* Its address tells this thread from the others. */
static DA_THREAD_LOCAL char this_thread;
/* This thread's part of `doomed`, in the balance that it has just reserved from. */
static DA_THREAD_LOCAL struct {
    struct da_balance *balance;
    uint64_t footprint;
} own_doomed;

void da_balance_init(struct da_balance *balance, const struct da_settings *settings,
                     uint64_t device_bytes)
{
    uint64_t budget = da_amount_bytes(settings->budget, device_bytes);
    balance->device_bytes = device_bytes;
    balance->limit = da_amount_bytes(settings->limit, device_bytes);
    balance->budget = budget <= device_bytes ? budget : 0;
}

static uint64_t footprint_of(const struct da_balance *balance, struct da_charge charge)
{
    return da_balance_counts(balance, charge.kind) ? da_min(charge.footprint, LARGEST_CHARGE) : 0;
}

static uint64_t limited_part(struct da_charge charge)
{
    return charge.kind == DA_KIND_DEVICE ? da_min(charge.bytes, LARGEST_CHARGE) : 0;
}

uint64_t da_balance_held(const struct da_balance *balance)
{
    uint64_t sum = 0;
    for (size_t kind = 0; kind < DA_CHARGED_KINDS; kind++)
        sum += balance->held[kind];
    return sum;
}

uint64_t da_balance_left_to_driver(const struct da_balance *balance)
{
    if (balance->budget)
        return 0;
    return da_less_or_zero(balance->held[DA_KIND_IDLE_IN_POOLS], balance->ours_in_pools) +
           balance->held[DA_KIND_GRAPH];
}

enum da_outcome da_balance_judge(const struct da_balance *balance, struct da_charge charge,
                                 enum da_effort effort)
{
    uint64_t footprint = footprint_of(balance, charge);
    uint64_t taken = da_balance_held(balance) + da_balance_under_way(balance);
    if (balance->limit && limited_part(charge) > da_less_or_zero(balance->limit, balance->limited))
        return DA_OVER_LIMIT;
    if (balance->budget && footprint > da_less_or_zero(balance->budget, taken))
        return DA_OVER_BUDGET;
    uint64_t spare = 0;
    /* A pool may serve the request from what it has. A budget cannot count on that. */
    if (charge.kind == DA_KIND_STREAM_ORDERED)
        spare = balance->held[DA_KIND_IDLE_IN_POOLS];
    /*
     * The driver may give up by itself what it keeps for the program. That memory is a reason to
     * trim what is idle now, but none to wait for the device.
     */
    if (effort > DA_GROW)
        spare = da_max(spare, da_balance_left_to_driver(balance));
    taken = da_less_or_zero(taken, spare);
    bool fits = footprint <= da_less_or_zero(balance->device_bytes, taken);
    return fits || effort == DA_LAST_RESORT ? DA_DONE : DA_PAST_DEVICE;
}

static void promise(struct da_balance *balance, struct da_charge charge)
{
    balance->promised += footprint_of(balance, charge);
    balance->limited += limited_part(charge);
}

static void end_promise(struct da_balance *balance, struct da_charge charge)
{
    assert(balance->promised >= footprint_of(balance, charge));
    balance->promised -= footprint_of(balance, charge);
    if (own_doomed.balance == balance) {
        balance->doomed -= own_doomed.footprint;
        own_doomed.balance = NULL;
    }
}

static void withdraw(struct da_balance *balance, struct da_charge charge)
{
    end_promise(balance, charge);
    balance->limited -= limited_part(charge);
}

static void note_intrusion(struct da_balance *balance, struct da_charge charge)
{
    balance->intrusions += charge.footprint && balance->turn != &this_thread;
}

enum da_outcome da_balance_reserve(struct da_balance *balance, struct da_charge charge,
                                   enum da_effort effort)
{
    da_lock(&balance->lock);
    enum da_outcome outcome = da_balance_judge(balance, charge, effort);
    if (outcome == DA_DONE) {
        /* Threads that all ask for too much must not take each other for a reason to try again. */
        if (effort == DA_LAST_RESORT && !own_doomed.balance &&
            da_balance_judge(balance, charge, DA_GROW_LEAST) != DA_DONE) {
            own_doomed.balance = balance;
            balance->doomed += own_doomed.footprint = footprint_of(balance, charge);
        } else {
            note_intrusion(balance, charge);
        }
        promise(balance, charge);
    }
    da_unlock(&balance->lock);
    return outcome;
}

enum da_outcome da_balance_amend(struct da_balance *balance, struct da_charge reserved,
                                 struct da_charge taken)
{
    da_lock(&balance->lock);
    withdraw(balance, reserved);
    enum da_outcome outcome = da_balance_judge(balance, taken, DA_LAST_RESORT);
    promise(balance, outcome == DA_DONE ? taken : reserved);
    da_unlock(&balance->lock);
    return outcome;
}

void da_balance_cancel(struct da_balance *balance, struct da_charge charge)
{
    da_lock(&balance->lock);
    withdraw(balance, charge);
    da_unlock(&balance->lock);
}

/* Whether kinds that the limit does not cover have, for the first time, taken the sum past it. */
static bool passes_limit(struct da_balance *balance)
{
    uint64_t others = da_balance_held(balance) - balance->held[DA_KIND_DEVICE] -
                      balance->held[DA_KIND_IDLE_IN_POOLS];
    if (!balance->limit || balance->budget || balance->has_passed_limit)
        return false;
    return balance->has_passed_limit = balance->limited + others > balance->limit;
}

void da_balance_commit(struct da_balance *balance, struct da_charge charge, uint64_t footprint)
{
    _Atomic uint64_t *idle = &balance->held[DA_KIND_IDLE_IN_POOLS];
    footprint = da_balance_counts(balance, charge.kind) ? footprint : 0;
    da_lock(&balance->lock);
    note_intrusion(balance, charge);
    balance->held[charge.kind] += footprint;
    if (charge.kind == DA_KIND_STREAM_ORDERED)
        *idle = da_less_or_zero(*idle, footprint);
    end_promise(balance, charge);
    balance->peak = da_max(balance->peak, da_balance_held(balance));
    bool has_news = passes_limit(balance);
    da_unlock(&balance->lock);
    if (has_news)
        da_message("this process now holds more than DEVALLOC_LIMIT=%s on device %d, since the "
                   "limit covers only cudaMalloc; --budget covers every kind of memory",
                   da_size_text(balance->limit).text, balance->device);
}

void da_balance_release(struct da_balance *balance, struct da_charge charge)
{
    uint64_t footprint = footprint_of(balance, charge);
    da_lock(&balance->lock);
    assert(balance->held[charge.kind] >= footprint && balance->limited >= limited_part(charge));
    if (charge.kind == DA_KIND_STREAM_ORDERED || charge.lingers)
        balance->held[DA_KIND_IDLE_IN_POOLS] += footprint;
    balance->held[charge.kind] -= footprint;
    balance->limited -= limited_part(charge);
    da_unlock(&balance->lock);
}

void da_balance_set_pools(struct da_balance *balance, uint64_t reserved, uint64_t ours)
{
    da_lock(&balance->lock);
    balance->ours_in_pools = ours;
    balance->held[DA_KIND_IDLE_IN_POOLS] =
        da_less_or_zero(reserved, balance->held[DA_KIND_STREAM_ORDERED]);
    da_unlock(&balance->lock);
}

void da_balance_set(struct da_balance *balance, enum da_kind kind, uint64_t footprint)
{
    da_lock(&balance->lock);
    balance->held[kind] = footprint;
    balance->peak = da_max(balance->peak, da_balance_held(balance));
    da_unlock(&balance->lock);
}

uint64_t da_balance_room_after(const struct da_balance *balance, enum da_kind kind,
                               uint64_t from_arenas, uint64_t from_pools)
{
    uint64_t room = UINT64_MAX;
    if (balance->budget && da_balance_counts(balance, kind))
        room = da_less_or_zero(balance->budget + from_arenas + from_pools,
                               da_balance_held(balance) + balance->promised);
    if (kind != DA_KIND_DEVICE)
        return room;
    if (balance->budget)
        room = da_round_down(room, DA_DEVICE_PAGE);
    return balance->limit ? da_min(room, balance->limit + from_arenas - balance->limited) : room;
}

bool da_balance_is_in_demand(const struct da_balance *balance)
{
    const void *holder = balance->turn;
    return holder && holder != &this_thread;
}

void da_balance_await_turn(const struct da_balance *balance)
{
    if (!da_balance_is_in_demand(balance))
        return;
    uint64_t latest = da_milliseconds() + TURN_MILLISECONDS;
    while (da_balance_is_in_demand(balance) &&
           da_milliseconds() < da_min(balance->turn_ends, latest))
        da_sleep(PAUSE_MICROSECONDS);
}

void da_balance_take_turn(struct da_balance *balance)
{
    da_balance_await_turn(balance);
    balance->turn_ends = da_milliseconds() + TURN_MILLISECONDS;
    balance->turn = &this_thread;
}

void da_balance_end_turn(struct da_balance *balance)
{
    const void *holder = &this_thread;
    atomic_compare_exchange_strong(&balance->turn, &holder, NULL);
}
