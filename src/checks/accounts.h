/* The counters of memory that the driver serves, by kind and device. Thread-safe. */
#ifndef DEVALLOC_CHECKS_ACCOUNTS_H
#define DEVALLOC_CHECKS_ACCOUNTS_H

#include "checks/book.h"

/* Each also tells the block's site. Device memory has no account here: its counters are arenas'. */
void da_account_allocated(const struct da_book_entry *block);
void da_account_freed(const struct da_book_entry *block);
void da_account_lost(const struct da_book_entry *block);

/* The driver had no memory. */
void da_account_failed(enum da_kind kind, int device);

/* For memory that has no device of its own: the current context's, or else 0. */
int da_default_account_device(void);

void da_accounts_after_fork(void);

#endif
