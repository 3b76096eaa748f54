/*
 * The process's record: all that its statistics are made from, in a segment that other processes
 * can read while it runs and after it has ended. Where there is no segment, or no more room in it,
 * private pages serve. All thread-safe; errno is left alone.
 *
 * A forked child starts a record of its own, and must first drop every pointer into its parent's:
 * see forks.h.
 */
#pragma once

#include <stdatomic.h>

#include "arena/counters.h"
#include "base/compiler.h"
#include "base/kind.h"

/* Calls that no arena served. */
enum da_tally {
    /* Size 0, no context, a green context, during a capture, a last resort. */
    DA_FORWARDED_ALLOCATIONS,
    DA_FORWARDED_FREES, /* NULL and foreign pointers */
    DA_FORWARDED_MANAGED,
    DA_FORWARDED_STREAM_ORDERED,
    DA_REJECTED_FREES, /* double frees and interior pointers */
    DA_TALLIES
};

/* The statistics' `ending`. A record says DA_ENDING_ABRUPT until its process has said otherwise. */
enum da_ending {
    DA_ENDING_ABRUPT, /* a signal, a raw exit or an exec */
    DA_ENDING_NORMAL,
    DA_ENDING_UNDERSCORE_EXIT,
    DA_ENDING_QUICK_EXIT,
    DA_ENDINGS
};

/* One set of counters. Only ever appended, so the list can be walked with no lock. */
struct da_account {
    _Atomic(struct da_account *) next;
    struct da_counters *counters;
    int32_t device;
    uint8_t kind;   /* enum da_kind */
    uint8_t pooled; /* then the counters are those of a struct da_arena */
};

void da_record_count(enum da_tally tally);

/*
 * Each gives `size` bytes that are zeroed, start on a cache line and are never freed; or NULL. The
 * counters in them go into the statistics. The first has a struct da_arena at `offset`, and the
 * second a struct da_counters, for memory that the driver serves.
 */
void *da_record_add_arena(size_t size, size_t offset, int device, enum da_kind kind);
void *da_record_add_counters(size_t size, size_t offset, int device, enum da_kind kind);

/* NOLINTBEGIN(bugprone-macro-parentheses): `account` is declared here. */
#define DA_EACH_ACCOUNT(account)                                                                   \
    for (const struct da_account *account = da_record_accounts(); account; account = account->next)
/* NOLINTEND(bugprone-macro-parentheses) */

/* The first, or NULL. Makes no record. */
const struct da_account *da_record_accounts(void);

/* With those that are worked out when read, which for an arena takes its lock and a walk. */
struct da_counters da_account_counters(const struct da_account *account);

/* In a forked child. */
void da_record_forget(void);
