/*
 * How an importer learns what a ticket stands for. The driver's handle fills all 64 bytes by
 * itself, so the exporter keeps it in a nameless file that only its own user can open, through
 * /proc, and that vanishes with the process however it ends. The ticket says where to look.
 */
#ifndef DEVALLOC_POOL_TICKETS_H
#define DEVALLOC_POOL_TICKETS_H

#include "driver/driver.h"

struct da_shared_block {
    CUipcMemHandle region;
    uint64_t offset;
    uint64_t size;
};

/* The same block always gets the same ticket, and no other block does. */
CUresult da_ticket_issue(CUipcMemHandle *ticket, const struct da_shared_block *block,
                         uint64_t region_base, uint64_t block_id);

bool da_is_ticket(const CUipcMemHandle *handle);

/* Fails, with a line on stderr, for a ticket that is damaged, stale or another user's. */
CUresult da_ticket_redeem(const CUipcMemHandle *ticket, struct da_shared_block *block);

void da_tickets_after_fork(void);

#endif
