/*
 * Memory that the driver keeps for stream-ordered pools. It grows and shrinks with no call of the
 * program's, so the balance has to read it. A budget trims every pool. Without one, devalloc trims
 * only what it has made a pool keep. All thread-safe.
 */
#pragma once

#include "arena/room.h"
#include "driver/driver.h"
#include "ledger/record.h"

/* The `recount` and the `trim_pools` of a struct da_machine. */
void da_recount_driver_pools(struct da_balance *balance);
bool da_trim_driver_pools(const struct da_request *request, bool may_wait);

/* cuMemPoolCreate and cuMemPoolDestroy. */
CUresult da_driver_pool_create(CUmemoryPool *pool, const CUmemPoolProps *properties);
CUresult da_driver_pool_destroy(CUmemoryPool pool);

/*
 * Describes a stream-ordered request, from `pool` or with NULL from the device's current one. The
 * stream may be capturing, and then the memory is taken only when the graph is launched.
 */
struct da_record da_stream_ordered_request(size_t size, CUmemoryPool pool, CUstream stream);
/* Notes that the driver has served or freed a block. Call the first before the ledger's commit. */
void da_driver_pool_served(const struct da_record *block);
void da_driver_pool_freed(const struct da_record *block);

/* da_ledger_release() after cuMemFreeAsync. A budget counts the block until its free has run. */
void da_release_in_stream(struct da_record *block, CUstream stream);
