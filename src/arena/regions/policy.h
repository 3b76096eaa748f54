/*
 * Which heap serves a request, and how much to take and give back when it finds no room. Only sizes
 * go in, never an address, so a replay decides as the run did. docs/arena.md has the reasons.
 */
#pragma once

#include "arena/config.h"

/* Each group of sizes has its own regions, so that a small block cannot pin a large region. */
enum da_group {
    DA_TINY, /* below `large_size`, where that is small */
    DA_SMALL,
    DA_MEDIUM,
    DA_LARGE,
    DA_SINGLE, /* a region to itself, and no heap */
    DA_GROUPS
};

/* Sets of groups, with a bit for each. */
#define DA_EVERY_GROUP ((1U << DA_GROUPS) - 1)
#define DA_SMALL_GROUPS (1U << DA_TINY | 1U << DA_SMALL)
#define DA_BIG_GROUPS (DA_EVERY_GROUP & ~DA_SMALL_GROUPS)

/* Starts zeroed. */
struct da_policy {
    uint64_t ceiling;     /* the most held since the last trim */
    uint64_t capacity;    /* the most that the arena could hold, when it last grew */
    uint64_t single_from; /* a power of two; 0 until the first growth */
    bool tight;           /* over half of the capacity has been in use */
    bool crowded;         /* and idle memory has stood in the way of growth on a busy device */
    bool fragmented;      /* the regions in use have been far more than the live bytes */
    bool spills;          /* medium blocks may use the holes of the large group */
};

/* An arena's memory, in bytes. */
struct da_usage {
    uint64_t held;
    const uint64_t *held_by; /* each group */
    uint64_t idle;
    uint64_t owed; /* idle, and to go at the next free */
    uint64_t live;
    uint64_t peak_live;
    uint64_t spare_ends; /* of the regions that have a single block */
    uint64_t refill;     /* a step that would soon take back what was given; may be 0 */
};

/* A region that would serve a request. */
struct da_need {
    enum da_group group;
    uint64_t least;    /* not 0 */
    uint64_t outgrown; /* the largest idle region below that; 0 if there is none */
};

/* The same for all sizes that have one highest bit. */
enum da_group da_policy_group(const struct da_policy *policy, const struct da_arena_config *config,
                              uint64_t size);

/* What the blocks of a group start and end on. */
uint64_t da_policy_granularity(const struct da_arena_config *config, enum da_group group);

/*
 * These come first and last in a growth, and may change the groups. `room` is how much more could
 * be held, or UINT64_MAX if that is not known.
 */
void da_policy_survey(struct da_policy *policy, const struct da_usage *usage, uint64_t request,
                      uint64_t room);
void da_policy_note_growth(struct da_policy *policy, const struct da_usage *usage);

/* The largest idle region of the group `from` that may be used for a need; 0 for none. */
uint64_t da_policy_largest_reuse(const struct da_policy *policy, const struct da_usage *usage,
                                 const struct da_need *need, enum da_group from);

/* The size of region to ask for: at least `need->least`. */
uint64_t da_policy_next_region(const struct da_policy *policy, const struct da_arena_config *config,
                               const struct da_usage *usage, const struct da_need *need);

/* How much idle memory to give back before taking `wanted` more. There may be less than that. */
uint64_t da_policy_surplus(const struct da_policy *policy, const struct da_usage *usage,
                           uint64_t wanted);

/* Says that growth needed idle memory's room, and could not have it without a wait. */
void da_policy_note_crowding(struct da_policy *policy);

/* Says that memory is short, so that what was held before is no guide to what may be kept. */
void da_policy_note_trim(struct da_policy *policy);
