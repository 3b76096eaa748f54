/* What an arena's calls take and give. */
#pragma once

#include "base/table.h"

/* No device is this large. Sums of a request, margins and rounding cannot wrap below it. */
#define DA_LARGEST_REQUEST (UINT64_C(1) << 61)

/* How far one try at an allocation may go. None waits for the device. */
enum da_effort {
    DA_REUSE,      /* memory that is held; no backing call */
    DA_ANY_HOLE,   /* the same, whatever the bound says */
    DA_GROW,       /* new memory, in the size that saves the most calls */
    DA_GROW_LEAST, /* new memory, and as little as will do */
    DA_LAST_RESORT /* the same, from any source, and past the device's size if the driver agrees */
};

enum da_outcome {
    DA_SERVED,
    DA_FORWARDED, /* the driver has served the block itself */
    DA_NO_ROOM,   /* in the memory that is held; only with DA_REUSE and DA_ANY_HOLE */
    DA_DEVICE_FULL,
    DA_PAST_DEVICE, /* by our own count; the driver has not been asked */
    DA_OVER_LIMIT,
    DA_OVER_BUDGET,
    DA_CANNOT_GROW,
    DA_HOST_FULL,
    DA_BACKING_FAILED,
    DA_DONE,   /* a step that serves no block has succeeded */
    DA_CHANGED /* the lock was let go, and the allocation must start again */
};

struct da_allocation {
    enum da_outcome outcome;
    int backing_error; /* with DA_BACKING_FAILED */
    uint64_t address;  /* with DA_SERVED and DA_FORWARDED */
    bool grew;         /* the arena took new memory for it */
};

/* Whether freeing memory could change the outcome. */
static inline bool da_lacks_room(enum da_outcome outcome)
{
    return outcome >= DA_DEVICE_FULL && outcome <= DA_CANNOT_GROW;
}

/* Blocks that the program has freed and that are not yet fit for reuse. */
struct da_batch {
    struct da_entry *first;
    uint64_t blocks;
    uint64_t bytes;
    uint64_t generation;
};

/* What an address is to an arena. */
enum da_address_status {
    DA_FOREIGN,  /* outside its memory */
    DA_NOT_LIVE, /* inside, but not what the call needs: freed, never handed out, or interior */
    DA_FOUND,
    DA_UNKNOWN /* inside, and there was no host memory to say more; only for an interior address */
};

struct da_found {
    uint64_t size;
    bool has_retired; /* the arena has blocks that are waiting to be taken */
    bool is_sealed;   /* see da_arena_export() */
};

/* The caller may keep this many bits with each live block. They start as 0. */
#define DA_MARK_BITS 8

struct da_description {
    uint64_t address;
    uint64_t size;
    uint64_t id; /* never reused in this process, and far above any that a driver counts up to */
    uint64_t region_base; /* as the backing gave the region */
    uint64_t region_size;
    unsigned marks;
    bool paged; /* it has no region, so the region's base and size are 0 */
};

/* What an arena could still give. */
struct da_space {
    uint64_t idle_bytes;  /* what a trim would give back, once every retired block is reclaimed */
    uint64_t largest_fit; /* the largest request that would be served without new memory */
    uint64_t held_bytes;
    uint64_t live_bytes;
    uint64_t pending_bytes; /* of retired blocks */
    bool can_grow;
};

/* A `deferred` free puts a fence behind the retired blocks once they are so many or so large. */
#define DA_BATCH_BLOCKS 256
#define DA_BATCH_BYTES (128 * DA_MIB)

DA_INLINE bool da_batch_is_due(struct da_batch waiting)
{
    return waiting.blocks >= DA_BATCH_BLOCKS || waiting.bytes >= DA_BATCH_BYTES;
}
