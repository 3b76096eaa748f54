/*
 * Which heap serves a request, and how much to take and give back when it finds no room. Only sizes
 * go in, never an address, so a replay decides as the run did. docs/arena.md has the reasons.
 */
#ifndef DEVALLOC_ARENA_POLICY_H
#define DEVALLOC_ARENA_POLICY_H

#include "arena/config.h"

/* Blocks of different groups share no region, so that a small one cannot pin a large region. */
enum da_group {
    DA_TINY, /* below `large_size`, where that is small */
    DA_SMALL,
    DA_MEDIUM,
    DA_LARGE,
    DA_SINGLE, /* a region to itself, and no heap */
    DA_GROUPS
};

/* Starts zeroed. */
struct da_policy {
    uint64_t ceiling;     /* the most held since memory was last short */
    uint64_t capacity;    /* the most that the arena could hold, when it last grew */
    uint64_t single_from; /* a power of two; 0 until the first growth */
    bool medium_apart;
    bool tight;
};

/* An arena at the moment when a request found no room. All in bytes. */
struct da_shortage {
    uint64_t size; /* of the request */
    uint64_t held;
    const uint64_t *held_by; /* each group */
    uint64_t idle;
    uint64_t live;
    uint64_t peak_live;
    uint64_t spare_ends; /* of the regions that have a single block */
};

/* A region that would serve. */
struct da_need {
    enum da_group group;
    uint64_t least;    /* not 0 */
    uint64_t outgrown; /* the group's largest idle region below that; 0 if there is none */
};

/* The same for all sizes that have one highest bit. */
enum da_group da_policy_group(const struct da_policy *policy, const struct da_arena_config *config,
                              uint64_t size);

/* What the blocks of a group start and end on. */
uint64_t da_policy_granularity(const struct da_arena_config *config, enum da_group group);

/* Comes first in each growth. `room` is how much more could be held. May change the groups. */
void da_policy_survey(struct da_policy *policy, const struct da_shortage *shortage, uint64_t room);

/* The largest idle region of the group `from` that may be used for a need; 0 for none. */
uint64_t da_policy_largest_reuse(const struct da_policy *policy, const struct da_shortage *shortage,
                                 const struct da_need *need, enum da_group from);

/* The size of region to ask for: at least `need->least`. */
uint64_t da_policy_next_region(const struct da_policy *policy, const struct da_arena_config *config,
                               const struct da_shortage *shortage, const struct da_need *need);

/* How much idle memory to give back before taking `wanted` more. There may be less than that. */
uint64_t da_policy_surplus(struct da_policy *policy, uint64_t held, uint64_t wanted);

/* Says that memory has gone back for good, so that what was held before is no guide any more. */
void da_policy_note_given_back(struct da_policy *policy);

#endif
