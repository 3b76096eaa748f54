/*
 * The shared statistics: all that a process's statistics are made from, in a segment that other
 * processes can read while it runs and after it has ended. Where there is no segment, or no more
 * room in it, private pages serve. All thread-safe; errno is left alone.
 */
#pragma once

#include "arena/balance.h"
#include "arena/counters.h"
#include "base/ticks.h"
#include "process/ending.h"
#include "process/output.h"
#include "settings/settings.h"

/* Counts of the calls that no arena served, and two times. */
enum da_tally {
    /*
     * Device allocations of size 0, with no context or a green one, in a capture, or as a last
     * resort.
     */
    DA_FORWARDED_ALLOCATIONS,
    DA_FORWARDED_FREES, /* NULL and foreign pointers */
    DA_FORWARDED_MANAGED,
    DA_FORWARDED_STREAM_ORDERED,
    DA_REJECTED_FREES, /* double frees and interior pointers */
    DA_SHARING_CALLS,  /* IPC exports and peer access, which `vmm` would hinder */
    /* These two are not calls, but time in the driver's allocations and frees, and in waits. */
    DA_DRIVER_TICKS,
    DA_WAITING_TICKS,
    DA_TALLIES
};

/* Who serves the blocks that an account counts. */
enum da_server {
    DA_BY_ARENA,  /* the counters are those of a struct da_arena */
    DA_BY_NATIVE, /* the driver, as a strategy: the statistics show it as an arena */
    DA_BY_DRIVER
};

/* One set of counters. Only ever appended, so the list can be walked with no lock. */
struct da_account {
    _Atomic(struct da_account *) next;
    struct da_counters *counters;
    int32_t device;
    uint8_t kind;   /* enum da_kind */
    uint8_t server; /* enum da_server */
};

/* The same in every version, so that `devalloc top` can find a segment that it cannot read. */
#define DA_SHARED_BYTES (2 * DA_MIB - 64 * DA_KIB)

/* Any change of layout that keeps both sizes must change the first number. */
#define DA_SHARED_FORMAT                                                                           \
    (UINT64_C(0xda04) << 48 | sizeof(struct da_shared) << 16 | sizeof(struct da_counters))

/* All that the statistics say of a process, apart from its counts. */
struct da_subject {
    struct da_origin origin; /* of the statistics' file */
    struct da_moment start;  /* of the process */
    bool simulated;
    char strategy[32]; /* that of the settings is a pointer, which is of no use from outside */
    struct da_settings settings;
};

/*
 * Rows that may not have reached the file yet. Positions count from the start of the trace, and
 * each changes in one store, so they make sense wherever the process dies.
 */
struct da_trace_buffer {
    _Atomic uint8_t open;
    struct da_output output; /* as it was opened, for the watcher to copy */
    _Atomic uint64_t start;
    _Atomic uint64_t written;
    _Atomic uint64_t end;
    char rows[64 * DA_KIB];
};

/* The physical GPU behind one of the process's device numbers. Each text may be empty. */
struct da_gpu {
    char name[48]; /* the device's entry in CUDA_VISIBLE_DEVICES, or else its own number */
    char uuid[48]; /* as nvidia-smi writes it */
    uint64_t total_bytes;
};

struct da_shared_device {
    _Atomic uint8_t is_used; /* and so `gpu` is filled in */
    struct da_gpu gpu;
    struct da_balance balance;
};

/* The accounts follow it, at rising addresses. */
struct da_shared {
    _Atomic uint64_t format; /* 0 until `subject` is filled in */
    uint64_t address;        /* of this structure in its own process */
    _Atomic(struct da_account *) accounts;
    _Atomic uint8_t intercepted; /* a call has reached a hook */
    _Atomic uint8_t bypassed;    /* none has, and yet the process has a context */
    _Atomic uint8_t watched;
    _Atomic uint8_t ending;           /* enum da_ending */
    _Atomic uint8_t reported;         /* the process has written its own statistics */
    char last_failure[480];           /* the line that explains the last out-of-memory */
    _Atomic uint8_t has_held_failure; /* the rate limit has held that line back */
    _Atomic uint8_t listed_leaks;
    char busiest[1536];            /* rows of the table, filled in at the end */
    _Atomic uint32_t device_count; /* none from here on is in use */
    struct da_subject subject;
    struct da_trace_buffer trace;
    _Alignas(64) _Atomic uint64_t tallies[DA_TALLIES];
    struct da_shared_device devices[DA_MOST_DEVICES];
};

/* This process's shared statistics, made at the first call. Never NULL. */
struct da_shared *da_shared(void);
/* The id of their segment, or -1 if they are in private memory. */
int da_shared_segment(void);
/* Detaches a forked child, where a stray write must not reach the parent's segment. */
void da_shared_abandon(void);

void da_tally_add(enum da_tally tally);
void da_tally_ticks(enum da_tally tally, uint64_t ticks);

/* The result of `call`, whose time is added to a tally. */
#define DA_TIMED(tally, call)                                                                      \
    ({                                                                                             \
        uint64_t start_ = da_ticks();                                                              \
        __auto_type timed_ = (call);                                                               \
        da_tally_ticks(tally, da_ticks() - start_);                                                \
        timed_;                                                                                    \
    })
#define DA_IN_DRIVER(call) DA_TIMED(DA_DRIVER_TICKS, call)
#define DA_WAITING(call) DA_TIMED(DA_WAITING_TICKS, call)

/*
 * Prints the failure that the rate limit held back, if any. The process or its watcher calls it at
 * the end.
 */
void da_say_held_failure(const struct da_shared *shared);

/* Gives `size` bytes that are zeroed, start on a cache line and are never freed; or NULL. */
void *da_shared_allocate(size_t size);

/* Puts counters, which lie in such memory, into the statistics. False without host memory. */
bool da_account_add(struct da_counters *counters, int device, enum da_kind kind,
                    enum da_server server);

/* The first account, or NULL. Makes no segment. */
const struct da_account *da_accounts(void);
/* Whether this process, or one that it was forked from, has had an account. */
bool da_has_had_accounts(void);

/* NOLINTBEGIN(bugprone-macro-parentheses): `account` is declared here. */
#define DA_EACH_ACCOUNT(account)                                                                   \
    for (const struct da_account *account = da_accounts(); account; account = account->next)
/* NOLINTEND(bugprone-macro-parentheses) */
