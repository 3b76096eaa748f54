/*
 * The program's blocks that the driver serves, for the statistics, `leaks` and the profile. Device
 * memory that no arena counts goes into the last two only. Thread-safe.
 */
#pragma once

#include <cuda.h>

#include "stats/block_map.h"

/*
 * After the driver's last answer to an allocation, which is returned. `*address` is read only on
 * success. Running out of memory is counted and reported. Calls the driver and the loader, so no
 * lock may be held.
 */
CUresult da_ledger_allocated(CUresult result, enum da_kind kind, const CUdeviceptr *address,
                             uint64_t size);

struct da_ledger_free {
    bool known;
    struct da_book_entry block;
};

/*
 * Around any of the driver's frees, of any pointer. The block leaves the ledger first, since
 * another thread could be given its address at once, and comes back if the driver refuses. Returns
 * `result`.
 */
struct da_ledger_free da_ledger_freeing(CUdeviceptr address);
CUresult da_ledger_freed(CUresult result, const struct da_ledger_free *pending);

/*
 * For every context, before its handle can belong to another. Its device, pinned and managed memory
 * has gone with it. A lock may be held.
 */
void da_ledger_context_ended(CUcontext context);

/* Forgets the memory from cuMemCreate too. */
void da_ledger_after_fork(void);
