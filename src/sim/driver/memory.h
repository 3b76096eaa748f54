/* Addresses, and the bytes behind them. */
#pragma once

#include <sys/queue.h>

#include "sim/driver/driver.h"

#define DA_SIM_LARGEST_REQUEST (UINT64_C(1) << 47)

/* Constant once the library is loaded. */
struct da_sim_addresses {
    uint64_t base, span;
};
extern struct da_sim_addresses da_sim_addresses;

/* Graphs, reservations and imports take the upper half. */
static inline uint64_t da_sim_shared_addresses(void)
{
    return da_sim_addresses.base + da_sim_addresses.span / 2;
}

static inline bool da_sim_is_device_address(uint64_t address)
{
    return address - da_sim_addresses.base < da_sim_addresses.span;
}

static inline void *da_sim_pointer(uint64_t address)
{
    return (void *)(uintptr_t)address;
}

/*
 * Bytes after a label, in a sparse, nameless file or, once shared, in a System V segment. All zeros
 * is a store with no place yet.
 */
struct da_sim_store {
    uint64_t offset;
    int file;
    bool own_file;
    unsigned char *attached; /* the segment, or NULL */
    int segment;
    bool own_segment;
};

enum {
    DA_SIM_LABEL_BYTES = 64
};

/* Gives the store a place, unless it has one: in the process's file or in a file of its own. */
CUresult da_sim_store_place(struct da_sim_store *store, uint64_t size, bool own_file);
/* The store of another process's own file. Takes the descriptor over. */
struct da_sim_store da_sim_store_adopt(int file);
/* Moves the bytes to a new segment, which needs no descriptor and ends with its last user. */
CUresult da_sim_store_share(struct da_sim_store *store, uint64_t size);
/* The store in another process's segment, or one with no place if that is gone or not ours. */
struct da_sim_store da_sim_store_attach(int segment);
void da_sim_store_release(struct da_sim_store *store, uint64_t size);
/* Maps the start of a placed store over host addresses, in the store's own encoding. */
CUresult da_sim_store_map(const struct da_sim_store *store, uint64_t address, uint64_t size);
/* Reading needs no place; bytes never written read as 0xcd. */
CUresult da_sim_store_read(const struct da_sim_store *store, uint64_t at, void *bytes,
                           size_t count);
/* Writes to the store. `bytes` is scratch space: it is left in the store's own encoding. */
CUresult da_sim_store_write(const struct da_sim_store *store, uint64_t at, void *bytes,
                            size_t count);
/* The label lasts until the store's maker releases it. Both return whether they succeeded. */
bool da_sim_store_set_label(const struct da_sim_store *store, const void *label);
bool da_sim_store_label(const struct da_sim_store *store, void *label);

enum da_sim_memory_kind {
    DA_SIM_PLAIN,
    DA_SIM_POOLED,
    DA_SIM_IN_GRAPH,
    DA_SIM_IMPORTED,
    DA_SIM_RESERVED,
    DA_SIM_ALIAS,   /* where devices see write-combined memory */
    DA_SIM_MANAGED, /* this and the later kinds are host memory */
    DA_SIM_PINNED,
    DA_SIM_REGISTERED,
};

struct da_sim_allocation {
    struct da_sim_range range; /* as requested, without padding */
    enum da_sim_memory_kind kind;
    CUcontext context; /* NULL for what outlives contexts */
    CUdevice device;
    uint64_t id;
    struct da_sim_store store;
    CUmemoryPool pool;
    LIST_ENTRY(da_sim_allocation) in_stream; /* while it is both freed and held in a pool */
    bool held;  /* it takes up bytes of its pool, or of the memory for graphs */
    bool freed; /* in stream order, and the stream has not got there */
    bool sync_memops;
    unsigned opens;
    unsigned flags;            /* of pinned memory */
    uint64_t origin;           /* of an import or an alias */
    uint64_t alias;            /* of write-combined memory */
    struct da_sim_page *pages; /* of managed memory, once a call has asked about them */
};

/* Where devices see an address of this allocation. */
static inline uint64_t da_sim_device_address(const struct da_sim_allocation *allocation,
                                             uint64_t address)
{
    return allocation->alias ? allocation->alias + (address - allocation->range.start) : address;
}

/* Returns the bytes of a freed allocation to its pool, which keeps what its threshold allows. */
void da_sim_pool_give_back(struct da_sim_allocation *allocation);

/* Allocates in a stream that is being captured. */
CUresult da_sim_graph_memory_allocate(CUdeviceptr *out, size_t size, CUdevice device,
                                      CUstream stream);
/* Frees a graph's allocation in the stream's order, or at once if `stream` is NULL. */
CUresult da_sim_graph_memory_free(struct da_sim_allocation *allocation, CUstream stream);

struct da_sim_physical {
    struct da_sim_object object;
    struct da_sim_store store;
    uint64_t size;
    uint64_t id;
    CUmemAllocationProp properties;
    unsigned handles;
    unsigned mappings;
};

struct da_sim_mapping {
    struct da_sim_range range;
    struct da_sim_physical *physical;
    uint64_t id;
    unsigned char access[DA_SIM_MAX_DEVICES];
};

extern struct da_sim_range *da_sim_allocations;
extern struct da_sim_range *da_sim_mappings;

/* These three do nothing unless kernels run on the host. */
void da_sim_window_open(void);
/* Puts a mapping's physical memory at its addresses. */
CUresult da_sim_window_show(const struct da_sim_mapping *mapping);
/* Gives the host back the whole pages of a range, which then read as zeros. */
void da_sim_window_clear(const struct da_sim_range *range);

void da_sim_memory_start(void);
void da_sim_memory_drop(CUcontext context);

/* An allocation in the current context, yet to be made. */
struct da_sim_allocation da_sim_allocation_model(enum da_sim_memory_kind kind, size_t size);
/*
 * Registers a copy of `model`, which gives kind, size, context and device. It gets addresses
 * (unless it is registered memory) at a multiple of `alignment`, or 0 for the usual.
 */
CUresult da_sim_allocation_new(struct da_sim_allocation model, uint64_t alignment,
                               CUdeviceptr *out);
/* The size of the addresses that it takes. */
uint64_t da_sim_allocation_padded(const struct da_sim_allocation *allocation);
void da_sim_allocation_free(struct da_sim_allocation *allocation);
/* The live allocation that holds the address, or NULL. */
struct da_sim_allocation *da_sim_allocation_at(uint64_t address);
/* The live allocation of this kind that starts at the address, or NULL. */
struct da_sim_allocation *da_sim_allocation_from(uint64_t address, enum da_sim_memory_kind kind);
/* The host's address for one in an alias. Any other is its own answer. */
uint64_t da_sim_resolve_alias(uint64_t address);
/* Whether cuMemFree takes this address. */
bool da_sim_allocation_freeable(uint64_t address, struct da_sim_allocation **out);
/* Frees once its context and the peers of that have finished their work. */
CUresult da_sim_free_after_work(uint64_t address, enum da_sim_memory_kind kind);
