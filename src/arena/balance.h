/*
 * What a process holds on one device, by kind, and whether it may take more. Every route to the
 * driver reserves here first, and then commits or cancels, so no two threads both pass a limit.
 * Thread-safe. Nothing here waits for the device.
 */
#pragma once

#include "arena/results.h"
#include "base/kind.h"
#include "base/lock.h"
#include "settings/settings.h"

/* The driver takes device memory in pages of this size. */
#define DA_DEVICE_PAGE (2 * DA_MIB)

static inline uint64_t da_in_pages(uint64_t size)
{
    return da_round_up(da_min(size, DA_LARGEST_REQUEST), DA_DEVICE_PAGE);
}

struct da_machine;

struct da_charge {
    enum da_kind kind;
    uint64_t bytes;     /* as asked of the driver, which is what DEVALLOC_LIMIT counts */
    uint64_t footprint; /* what the device gives up for them, which is what the budget counts */
    bool lingers;       /* once released it counts as idle in a pool, until the next recount */
};

struct da_balance {
    struct da_machine *machine;
    int device;
    uint64_t device_bytes;
    uint64_t limit;                   /* DEVALLOC_LIMIT, or 0 */
    uint64_t budget;                  /* DEVALLOC_BUDGET, or 0 */
    _Atomic uint64_t available;       /* to this process, at its first allocation; 0 if not known */
    _Atomic uint64_t least_available; /* the lowest such figure since; 0 if none was read */
    bool is_integrated;               /* the host's memory is the device's too */
    bool has_vmm;

    struct da_lock lock; /* guards the changes to what follows, which may be read without it */
    _Atomic uint64_t held[DA_CHARGED_KINDS]; /* footprints */
    _Atomic uint64_t peak;                   /* of their sum */
    _Atomic uint64_t promised;               /* the footprints of calls that are under way */
    _Atomic uint64_t doomed;                 /* the part of that which is past the device's size */
    _Atomic uint64_t limited;       /* the bytes of device memory that are held or promised */
    _Atomic uint64_t ours_in_pools; /* the most of the pools' idle memory that we would trim */
    _Atomic uint64_t refusals;
    bool has_passed_limit;

    /* The turn belongs to the thread that is making room; see room.h. */
    _Atomic(const void *) turn;
    _Atomic uint64_t turn_ends;  /* in da_milliseconds() */
    _Atomic uint64_t intrusions; /* times that a thread without the turn may have taken memory */
};

/* Fills in a zeroed balance. A budget above the device is no budget. */
void da_balance_init(struct da_balance *balance, const struct da_settings *settings,
                     uint64_t device_bytes);

/* Whether this kind takes up the device. Pinned and managed memory do only on an integrated GPU. */
static inline bool da_balance_counts(const struct da_balance *balance, enum da_kind kind)
{
    return balance->is_integrated || (kind != DA_KIND_PINNED && kind != DA_KIND_MANAGED);
}

/*
 * Promises room for a call to the driver, and gives DA_DONE. Otherwise it gives DA_OVER_LIMIT,
 * DA_OVER_BUDGET or DA_PAST_DEVICE. Only the driver knows whether a device is full, so the last is
 * not given for a DA_LAST_RESORT.
 */
enum da_outcome da_balance_reserve(struct da_balance *balance, struct da_charge charge,
                                   enum da_effort effort);
/* What da_balance_reserve() would answer now. */
enum da_outcome da_balance_judge(const struct da_balance *balance, struct da_charge charge,
                                 enum da_effort effort);
/* Changes a reservation to what the call turned out to take. After a refusal the old one stands. */
enum da_outcome da_balance_amend(struct da_balance *balance, struct da_charge reserved,
                                 struct da_charge taken);
/* One of these two ends each reservation. `footprint` is what the call took in the end. */
void da_balance_cancel(struct da_balance *balance, struct da_charge charge);
void da_balance_commit(struct da_balance *balance, struct da_charge charge, uint64_t footprint);
/* Notes that committed memory has gone. Stream-ordered memory stays, as idle in its pool. */
void da_balance_release(struct da_balance *balance, struct da_charge charge);

/* These set the two figures that change inside the driver. `reserved` includes live blocks. */
void da_balance_set_pools(struct da_balance *balance, uint64_t reserved, uint64_t ours);
void da_balance_set(struct da_balance *balance, enum da_kind kind, uint64_t footprint);
/* The part of those two figures that devalloc leaves alone. Under a budget there is none. */
uint64_t da_balance_left_to_driver(const struct da_balance *balance);

/*
 * How many more bytes of a kind the limit and the budget allow; UINT64_MAX if neither applies. It
 * supposes that `from_arenas` bytes of device memory, and `from_pools` of the rest, have gone back.
 */
uint64_t da_balance_room_after(const struct da_balance *balance, enum da_kind kind,
                               uint64_t from_arenas, uint64_t from_pools);

static inline uint64_t da_balance_room(const struct da_balance *balance, enum da_kind kind)
{
    return da_balance_room_after(balance, kind, 0, 0);
}

/* What calls that are under way are likely to take. */
static inline uint64_t da_balance_under_way(const struct da_balance *balance)
{
    return da_less_or_zero(balance->promised, balance->doomed);
}

/* The footprints of every kind together. */
uint64_t da_balance_held(const struct da_balance *balance);

/* The size of the device as the program is to see it. */
static inline uint64_t da_balance_capacity(const struct da_balance *balance)
{
    uint64_t size = balance->budget ? balance->budget : balance->device_bytes;
    return balance->limit ? da_min(balance->limit, size) : size;
}

/* Whether another thread has the turn. */
bool da_balance_is_in_demand(const struct da_balance *balance);
/* Lets that thread finish, but only for a moment, since it may be waiting for the device. */
void da_balance_await_turn(const struct da_balance *balance);
/* Waits in the same way, and then takes the turn or renews it. */
void da_balance_take_turn(struct da_balance *balance);
void da_balance_end_turn(struct da_balance *balance);
