/*
 * The program's blocks that the driver serves. Each passes the limit if it is device memory, and is
 * counted once, for the statistics, the trace, `leaks` and the profile. Thread-safe. These call the
 * driver and the loader, so no lock may be held.
 */
#pragma once

#include "pool/owner.h"
#include "stats/block_map.h"

/* cuMemAlloc, or cuMemAllocPitch for `rows` that are each `size` wide. */
struct da_device_request {
    CUdeviceptr *pointer;
    size_t size;
    const struct da_rows {
        size_t *pitch;
        size_t height;
        unsigned element;
    } * rows; /* may be NULL */
};

/* Has the driver serve a request, and makes room for it if need be. */
CUresult da_forward_device_request(const struct da_device_request *request);
/* Has the driver serve what an arena could not. A failure is neither counted nor explained. */
bool da_forward_instead(const struct da_owner *owner, CUdeviceptr *pointer, size_t size);

/*
 * For the other kinds: counts the driver's last answer to an allocation, and returns it. `*address`
 * is read only on success.
 */
CUresult da_count_forwarded(CUresult result, enum da_kind kind, const CUdeviceptr *address,
                            uint64_t size);

/*
 * Counts one event of a block that the caller keeps track of. DA_ALLOCATE sets the block's site. No
 * lock may be held for that, or for DA_ALLOCATE_FAILURE.
 */
void da_note_forwarded(struct da_block_entry *block, enum da_action action);
/* The device for memory that has none of its own: the current context's, or else 0. */
int da_default_device(void);

/*
 * These go around any of the driver's frees, of any pointer; `as` is the kind of free. The block is
 * forgotten first, since another thread could be given its address at once, and comes back if the
 * driver refuses. A block that is not known has address 0. The second returns `result`.
 */
struct da_block_entry da_forwarded_free_begin(CUdeviceptr address, enum da_kind as);
CUresult da_forwarded_free_end(CUresult result, struct da_block_entry *block);
