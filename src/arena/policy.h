/*
 * How much the regions backing takes and gives back when a request finds no room. Only sizes go in,
 * never a time or an address, so a replay decides as the run did. docs/arena.md has the reasons.
 */
#ifndef DEVALLOC_ARENA_POLICY_H
#define DEVALLOC_ARENA_POLICY_H

#include <stdint.h>

/* Starts zeroed. */
struct da_policy {
    uint64_t ceiling; /* the most held since memory was last short */
};

/* A request that found no room, and the arena at that moment. All in bytes. */
struct da_shortage {
    uint64_t needed; /* the smallest region that would serve; not 0 */
    uint64_t held;
    uint64_t peak_live;
    uint64_t largest_idle; /* of the regions that could be given back; 0 if there is none */
};

/* The size of region to ask for: at least `needed`. */
uint64_t da_policy_first_region(uint64_t needed);
uint64_t da_policy_next_region(const struct da_shortage *shortage);

/* How much idle memory to give back before taking `wanted` more. There may be less than that. */
uint64_t da_policy_surplus(struct da_policy *policy, uint64_t held, uint64_t wanted);

/* Says that memory is short, so that what was held before is no guide to what may be kept. */
void da_policy_note_pressure(struct da_policy *policy);

#endif
