/* A ward is a process that has called the watcher. This is all that the watcher does for one. */
#pragma once

#include "cli/run/members.h"
#include "process/watcher.h"
#include "stats/shared.h"

enum da_ward_state {
    DA_WARD_CALLING, /* it has connected, and its request has yet to come */
    DA_WARD_WAITING, /* for the answer to DA_CATCH_UP */
    DA_WARD_RUNNING,
    DA_WARD_ENDED,
    DA_WARD_BEING_WRITTEN,
    DA_WARD_FINISHED
};

struct da_ward {
    enum da_ward_state state;
    uint64_t since; /* when it got that state, in milliseconds */
    int line;
    struct ucred caller;
    gid_t groups[1024];
    socklen_t groups_size;
    struct da_watcher_request request;
    int descriptors[DA_PASSED_DESCRIPTORS];
    int count;
    struct da_process process;
    const struct da_shared *shared;
    /*
     * The process may give up rights that it had when it called. So all that names a file is copied
     * during the call, and only counts and rows are read from `shared` later.
     */
    struct da_subject subject;
    struct da_output trace;
    bool had_let_go[DA_PASSED_DESCRIPTORS]; /* of each descriptor, at the last look */
    pid_t writer;
};

/* The most descriptors that a ward holds: its line, its process, and those that it passed. */
#define DA_WARD_DESCRIPTORS (2 + DA_PASSED_DESCRIPTORS)

/* Reads the request on the ward's line. False unless it is whole, and from this launch. */
bool da_ward_receive(struct da_ward *ward, unsigned long long secret);

/* Whether the process has our root folder, and the segment that it named is one that it made. */
bool da_ward_is_within_reach(const struct da_ward *ward);

/* Attaches the process's statistics, so that they outlast it. */
bool da_ward_take_over(struct da_ward *ward);

/* Whether the process has ended or run another program. */
bool da_ward_has_ended(const struct da_ward *ward);

/*
 * Closes our copy of each pipe or terminal that the process has closed, since a daemon's caller
 * waits for its end. It must be seen closed twice, as the process may be about to exit. Returns
 * whether one awaits that second look.
 */
bool da_ward_follow_descriptors(struct da_ward *ward);

/* Whether an ended process has left anything unwritten. */
bool da_ward_needs_writing(const struct da_ward *ward);

/*
 * Forks `writer`, which writes that and exits. It has the process's rights and descriptors, and
 * neither a full pipe nor a damaged segment can then stop the watcher. False if the fork fails.
 */
bool da_ward_start_writer(struct da_ward *ward);

void da_ward_release(struct da_ward *ward);
