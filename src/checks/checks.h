/*
 * DEVALLOC_CHECK and DEVALLOC_PROFILE, for the blocks of an arena. Findings go to stderr and never
 * change a call's result. Thread-safe. These call the loader and the driver, so no lock may be
 * held, except where it says otherwise.
 */
#pragma once

#include "process/environment.h"
#include "tracking/context.h"

/* A block of memory, as it is described to the checks. */
struct da_checked_block {
    uint64_t address;
    uint64_t size; /* what the program asked for */
    enum da_kind kind;
    int device;
    struct da_context *context; /* that it ends with; if NULL, the device's memory is not touched */
    /* Bytes on each side that belong to nobody. The second includes the size's rounding. */
    uint64_t before;
    uint64_t after;
};

/* Whether each block's call stack is kept. A guard's finding says where its block came from. */
DA_INLINE bool da_checks_want_stacks(void)
{
    return da_process_settings()->checks & (DA_CHECK_LEAKS | DA_CHECK_GUARD) ||
           *da_process_settings()->profile_path;
}

/* Whether blocks are filled and read. A free then has to wait first. */
DA_INLINE bool da_checks_touch_memory(void)
{
    return da_process_settings()->checks & (DA_CHECK_POISON | DA_CHECK_GUARD);
}

/* If false, none of the functions below need be called. */
DA_INLINE bool da_checks_wanted(void)
{
    return da_checks_want_stacks() || da_checks_touch_memory();
}

/* Poisons and guards a new block and keeps its call stack, before the program has it. */
void da_checks_allocated(const struct da_checked_block *block);

/* Only poisons a new block, for a caller that keeps the call stack itself. */
void da_checks_poison_new(const struct da_checked_block *block);
/* Reads the guards and poisons a live block that the device has finished with. May be left out. */
void da_checks_inspect(const struct da_checked_block *block);

/* Notes a free, before the address can be given out again. A lock may be held. */
void da_checks_freed(uint64_t address);

/* Reports a free of what is already free, or is not the start of a block. */
void da_checks_bad_free(uint64_t address);

/* Notes that a context's blocks have gone, though they were never freed. A lock may be held. */
void da_checks_context_ended(const struct da_context *context);
