/*
 * Making room for a request that was refused. Pooled calls, forwarded calls and replay all walk the
 * one list of steps in room.c:
 *
 *     da_request_begin(&request);
 *     do
 *         outcome = (try it, with request.effort);
 *     while (da_request_again(&request, outcome));
 *
 * No lock may be held. Any number of threads may do so at once.
 */
#pragma once

#include "arena/balance.h"

struct da_arena;
struct da_request;

/* Everything that holds memory in one process or one replay. */
struct da_machine {
    _Atomic(struct da_arena *) arenas; /* each must last for as long as any other is used */

    /* The rest are NULL where there is no driver. */

    /* Reads again what the driver's own pools and graphs hold. */
    void (*recount)(struct da_balance *balance);
    /* Has them give back their idle memory, and recounts. Says whether any went. */
    bool (*trim_pools)(const struct da_request *request, bool may_wait);
    /* Takes the place of a backing's has_room(), for any kind and device. */
    bool (*has_room)(const struct da_request *request, uint64_t size);
};

/* What the arenas and calls that compete with a request have, at one moment. */
struct da_stock {
    uint64_t held;
    uint64_t unused; /* held or promised, and not live: the most that could come back */
    uint64_t idle;   /* what a wait and a trim would give back */
    uint64_t moving; /* 0 unless other threads are taking memory or bringing it back */
    uint64_t frees;
    uint64_t intrusions;
};

struct da_request {
    struct da_balance *balance;
    enum da_kind kind;
    uint64_t size;          /* 0 if it is not known */
    struct da_arena *arena; /* NULL if the driver is to serve it */
    const void *context;    /* the caller's, as a backing names it; may be NULL */
    void *stream;           /* for trim_pools(); may be NULL */
    bool never_waits;       /* for the device, since `size` is only a guess */

    enum da_effort effort; /* for the next try */
    enum da_outcome cause; /* of the last refusal */

    /* Private. They start as 0. */
    unsigned step;
    unsigned repeats;
    unsigned fruitless_rounds;
    struct da_stock stock;
    struct da_stock earlier_stock;
};

/* Before the first try. It lets a thread that is short of memory go first. */
void da_request_begin(struct da_request *request);

/*
 * After each try: makes room if that is what was lacking, and says whether to try again. After a
 * refusal it gives false only if `cause` is final.
 */
bool da_request_again(struct da_request *request, enum da_outcome outcome);

/* The loop above, for a request that an arena's free memory has not served. */
struct da_allocation da_arena_make_room_for(struct da_arena *arena, uint64_t size);
