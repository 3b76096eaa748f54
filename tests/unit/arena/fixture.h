/* An arena over a pretend device whose addresses are never mapped. */
#pragma once

#include <pthread.h>

#include "arena/fast.h"
#include "arena/room.h"
#include "support/suite.h"

#define DEVICE_PIECES 4096

/* Hands out the lowest address that fits, so pieces touch and addresses come again. */
struct device {
    struct da_backing backing;
    pthread_mutex_t mutex;
    uint64_t start;
    uint64_t capacity;
    uint64_t used;

    const struct da_arena *arena; /* if set, its lock must be open in every call */
    int reserve_error;            /* answered to every call while nonzero */
    int release_error;
    bool busy; /* work is running, so that a release would wait */
    uint64_t waits;
    uint64_t milliseconds;
    size_t count;
    struct piece {
        uint64_t base;
        uint64_t size;
    } pieces[DEVICE_PIECES];
};

struct fixture {
    struct device device;
    struct failing_host host;
    struct devalloc_host_memory host_memory;
    struct da_machine machine;
    struct da_balance balance;
    struct da_overhead overhead;
    struct da_arena_config config; /* change it, then call fixture_start() */
    struct da_arena arena;
};

struct fixture *fixture_new(const char *strategy, uint64_t capacity);
struct da_arena *fixture_start(struct fixture *fixture);
/* Checks the arena, drops it and checks that no host memory or budget is left. */
void fixture_end(struct fixture *fixture);

/* The first of all the arena's invariants that is broken, or NULL. No call may be running. */
const char *check_arena(struct da_arena *arena);
/* The arena's invariants, and that the device and the budget agree with its counters. */
void fixture_check(struct fixture *fixture);

bool device_holds(const struct device *device, uint64_t address, uint64_t size);

/* With every step of the slow path. */
struct da_allocation try_hard(struct da_arena *arena, uint64_t size);
uint64_t must_allocate(struct da_arena *arena, uint64_t size);
void must_free(struct da_arena *arena, uint64_t address);
/* As a free that may wait does. */
void free_and_give_back(struct da_arena *arena, uint64_t address);

uint64_t driver_calls(const struct da_arena *arena);

int heap_count(void);
const char *strategy_at(int index);

/* Takes the default settings for a kind of memory. */
void fixture_use_kind(struct fixture *fixture, enum da_kind kind);
