/*
 * One heap, with growth, trimming, a limit and counters, over a backing. Every call is thread-safe.
 *
 * The lock that allocations and frees take is not held while the backing works, unless there is an
 * observer: then it is, so that the events come in an order that replays to the same counters.
 */
#ifndef DEVALLOC_ARENA_ARENA_H
#define DEVALLOC_ARENA_ARENA_H

#include "arena/backing.h"
#include "arena/counters.h"
#include "arena/policy.h"
#include "base/lock.h"
#include "base/settings.h"
#include "heap/blocks.h"

/* No device is this large. Sums of a request, margins and rounding cannot wrap below it. */
#define DA_LARGEST_REQUEST (UINT64_C(1) << 62)

#define DA_MIN_ALIGNMENT 512

/* A fixed tlsf or segregated-fit arena makes no system call up to this many live blocks. */
#define DA_PREPARED_BLOCKS 65536

struct da_arena_config {
    const char *strategy; /* a heap's name, or DA_NATIVE; must outlive the arena */
    uint64_t alignment;   /* a power of two */
    uint64_t reservation; /* made at the first allocation and kept; 0 to start small */
    bool grow;
    uint64_t margin; /* unused bytes on each side of every block; a multiple of the alignment */
    struct da_backing *backing;
    struct da_pager *pager; /* if not NULL, used in place of the backing for as long as it works */
    struct da_budget *budget;                /* may be NULL */
    const struct devalloc_host_memory *host; /* NULL means malloc and free */
    /* Called with the arena locked. May be NULL. */
    void (*observe)(void *observer, enum da_action action, uint64_t address, uint64_t size);
    void *observer;
};

/* Blocks that the program has freed and that are not yet fit for reuse. */
struct da_batch {
    struct da_entry *first;
    uint64_t blocks;
    uint64_t bytes;
    uint64_t generation;
};

/* Private. All zero until addresses are reserved. */
struct da_paging {
    uint64_t base;
    uint64_t chunks;
    uint64_t kept;  /* the first chunks, if they are one reservation */
    unsigned shift; /* the log of a chunk's size */
    /* A bit a chunk. */
    uint64_t *mapped;
    uint64_t *idle;
    uint64_t *leaving;
};

/* Private, but for the inline calls in fast.h. */
struct da_arena {
    struct da_lock lock;
    struct da_blocks *fast; /* set while tlsf is all that an operation involves */
    uint64_t alignment_mask;
    struct da_counters counters;
    struct da_batch retired;

    struct da_arena_config config;
    bool native;
    struct da_host host;
    struct devalloc_heap *heap; /* made at the first allocation; never for DA_NATIVE */

    /* Live blocks by address, each with its request: in the heap's own table if it has one. */
    struct da_blocks *blocks;
    struct da_table *live;
    struct da_table own_table;
    struct da_pool own_entries;

    /* The same blocks in address order, kept only once somebody has asked. */
    bool indexed;
    struct da_tree index;
    struct da_pool index_records;

    struct da_lock growth_lock; /* taken before `lock` */
    struct da_tree holdings;
    struct da_pool holding_records;
    struct da_policy policy;
    struct da_paging paging;
    bool started;    /* the first reservation has been made */
    bool misaligned; /* the backing has given an address off the alignment */
};

enum da_outcome {
    DA_SERVED,
    DA_DEVICE_FULL,
    DA_OVER_LIMIT,
    DA_CANNOT_GROW,
    DA_HOST_FULL,
    DA_BACKING_FAILED
};

struct da_allocation {
    enum da_outcome outcome;
    int backing_error; /* with DA_BACKING_FAILED */
    uint64_t address;  /* with DA_SERVED */
};

/* What an address is to an arena. */
enum da_standing {
    DA_FOREIGN,  /* outside its memory */
    DA_NOT_LIVE, /* inside, but not what the call needs: freed, never handed out, or interior */
    DA_FOUND,
    DA_UNKNOWN /* inside, and there was no host memory to say more; only from da_arena_describe() */
};

struct da_description {
    uint64_t address;
    uint64_t size;
    uint64_t id; /* never reused in this process, and far above any that a driver counts up to */
    uint64_t region_base; /* as the backing gave it */
    bool marked;
    bool paged; /* then it has no region */
};

/* What an arena could still give. */
struct da_supply {
    uint64_t idle_bytes; /* what a trim would give back */
    uint64_t largest_fit;
    uint64_t held_bytes;
    uint64_t live_bytes;
    bool can_grow;
};

/* The part of a configuration that the settings decide. The caller adds the backing. */
struct da_arena_config da_arena_config_from(const struct da_settings *settings,
                                            uint64_t device_bytes);

/* Cannot fail: it takes no memory yet. The arena must not move afterwards. */
void da_arena_init(struct da_arena *arena, const struct da_arena_config *config);

/*
 * Forgets every block and region without calling the backing, whose memory is already gone, and
 * gives back all host memory and all that a pager gave. The counters stay, and the arena may be
 * used again.
 */
void da_arena_drop(struct da_arena *arena);

/* `size` is not 0. Grows if it must. A failure is not counted: the caller may yet make room. */
struct da_allocation da_arena_allocate(struct da_arena *arena, uint64_t size);
/* The same from memory already held. */
bool da_arena_try_allocate(struct da_arena *arena, uint64_t size, uint64_t *address);
void da_arena_count_failure(struct da_arena *arena, uint64_t size);

/* These act on the live block that starts at `address`, and need no host memory. */
enum da_standing da_arena_find(struct da_arena *arena, uint64_t address, uint64_t *size);
enum da_standing da_arena_free(struct da_arena *arena, uint64_t address);
/* Counts the block as freed, but keeps its memory out of use. Not for DA_NATIVE. */
enum da_standing da_arena_retire(struct da_arena *arena, uint64_t address);

/* How many are waiting to be taken, and their bytes. The batch itself stays with the arena. */
struct da_batch da_arena_peek_retired(struct da_arena *arena);
/* The blocks retired since the last call. Each batch must be reclaimed or put back. */
struct da_batch da_arena_take_retired(struct da_arena *arena);
/* Both ignore a batch from before a drop. */
void da_arena_reclaim(struct da_arena *arena, struct da_batch batch);
void da_arena_put_back(struct da_arena *arena, struct da_batch batch);

/* For DA_NATIVE: count a block that the caller got from the driver, or will give back itself. */
bool da_arena_adopt(struct da_arena *arena, uint64_t address, uint64_t size);
enum da_standing da_arena_disown(struct da_arena *arena, uint64_t address, uint64_t *size);

/*
 * The live block that holds `address`, in logarithmic time. The first call that lands inside the
 * arena indexes its blocks, and from then on allocations and frees take logarithmic time too.
 */
enum da_standing da_arena_describe(struct da_arena *arena, uint64_t address,
                                   struct da_description *description);

/* Keeps one bit of the caller's with the live block that holds `address`, once it is described. */
void da_arena_mark(struct da_arena *arena, uint64_t address, bool marked);

/* An id from the same series as the blocks'. */
uint64_t da_new_block_id(void);

/* Gives idle memory back to the backing, but not a kept reservation. Returns how much. */
uint64_t da_arena_trim(struct da_arena *arena);

struct da_supply da_arena_supply(struct da_arena *arena);
/* The largest request that `room` bytes of new memory would serve. */
uint64_t da_arena_largest_request(struct da_arena *arena, uint64_t room);

/* Visits each piece that the pager has mapped, until `visit` gives an error, which is returned. */
int da_arena_each_mapping(struct da_arena *arena,
                          int (*visit)(void *user, uint64_t start, uint64_t size), void *user);

/* Takes the time of a walk. Safe at exit: without the lock after a second, it reads what it can. */
struct da_counters da_arena_counters(struct da_arena *arena);

/* The first invariant that is broken, or NULL. No batch may be out. */
const char *da_arena_check(struct da_arena *arena);

#endif
