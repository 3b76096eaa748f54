/*
 * The counters of memory that the driver serves, by kind and device, and its share of the sites.
 * Device memory has only the latter, since its counters are the arenas'. Thread-safe.
 */
#pragma once

#include "stats/block_map.h"

/* Sets the block's site, if stacks are kept, so no lock may be held. */
void da_account_allocated(struct da_book_entry *block);

/* The second is for a block that has gone without a free. */
void da_account_freed(const struct da_book_entry *block);
void da_account_lost(const struct da_book_entry *block);

/* The driver had no memory, and that is reported. No lock may be held. */
void da_account_failed(enum da_kind kind, int device);

/* For memory that has no device of its own: the current context's, or else 0. */
int da_default_account_device(void);

void da_accounts_after_fork(void);
