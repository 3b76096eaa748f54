/*
 * The checks `poison` and `guard`, and reports of bad frees. Findings go to stderr and never
 * change a call's result. Thread-safe. These call the loader and the driver, so no lock may be
 * held.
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

/* Whether blocks are filled and read. A free then has to wait first. */
DA_INLINE bool da_checks_touch_memory(void)
{
    return da_process_settings()->checks & (DA_CHECK_POISON | DA_CHECK_GUARD);
}

/* Poisons a new block and fills its margins, before the program has it. True if it is guarded. */
bool da_checks_allocated(const struct da_checked_block *block);

/* Reads the guards and poisons a live block that the device has finished with. May be left out. */
void da_checks_inspect(const struct da_checked_block *block, bool is_guarded);

/* Reports a free of what is already free, or is not the start of a block. */
void da_checks_bad_free(uint64_t address);
