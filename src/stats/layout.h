/* A record as it lies in its segment, for the process that keeps it and those that read it. */
#pragma once

#include "process/output.h"
#include "settings/settings.h"
#include "stats/shared.h"

/* The same in every version, so that `devalloc top` can find a record that it cannot read. */
#define DA_RECORD_BYTES (2 * DA_MIB - 64 * DA_KIB)

/* Any change of layout that keeps both sizes must change the first number. */
#define DA_RECORD_FORMAT                                                                           \
    (UINT64_C(0xda01) << 48 | sizeof(struct da_record) << 16 | sizeof(struct da_counters))

/* All that the statistics say of a process, apart from its counts. */
struct da_subject {
    struct da_origin origin; /* of the statistics' file */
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
    struct da_output output; /* as it was opened, for the watcher to join */
    _Atomic uint64_t start;
    _Atomic uint64_t written;
    _Atomic uint64_t end;
    char rows[64 * DA_KIB];
};

/* The accounts follow it, at rising addresses. */
struct da_record {
    _Atomic uint64_t format; /* 0 until `subject` is filled in */
    uint64_t address;        /* of the record in its own process */
    _Atomic(struct da_account *) accounts;
    _Atomic uint8_t intercepted; /* a call has reached a hook */
    _Atomic uint8_t ending;      /* enum da_ending */
    _Atomic uint8_t reported;    /* the process has written its own statistics */
    struct da_subject subject;
    struct da_trace_buffer trace;
    _Alignas(64) _Atomic uint64_t tallies[DA_TALLIES];
};

/* This process's, made at the first call. Never NULL. */
struct da_record *da_record(void);

/* Of the segment that holds it, or -1 if it is in private memory. */
int da_record_segment(void);
