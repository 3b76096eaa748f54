/*
 * Talking to the launch's watcher: the one process that `devalloc run` starts, and that writes the
 * statistics and the end of the trace of each process that could not. Its own side is in cli/run.
 * No function here starts a process, or leaves a descriptor open.
 */
#pragma once

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "base/compiler.h"

/* This is not a setting, so it lacks their prefix. It holds a struct da_watcher, in this form. */
#define DA_WATCHER_VARIABLE "_DEVALLOC_WATCHER"
#define DA_WATCHER_FORM "%llx.%llx.%d.%d.%ld"

/* How each warning about a missing watcher ends. */
#define DA_WITHOUT_WATCHER "a signal or a raw exit would lose the statistics"

struct da_watcher {
    unsigned long long name;   /* of its socket, which anybody can list; 0 if there is no watcher */
    unsigned long long secret; /* which only the launch knows */
    int program;               /* the process that `devalloc run` became */
    int filters;               /* its da_seccomp_filters() then, under which sockets worked */
    long faults;               /* its da_faults_of_children() then */
};

/* How many seccomp filters this thread has, or INT_MAX if it may have any number. */
int da_seccomp_filters(void);

/* The page faults of the children that this process has waited for. Each child adds some. */
long da_faults_of_children(void);

enum da_question {
    DA_COULD_YOU_WATCH, /* a nested `devalloc run` asks this, with a segment made for the purpose */
    DA_WATCH_ME,
    DA_CATCH_UP /* the program is ending, and waits until the files of ended processes are whole */
};

/* Stderr, the trace, and a descriptor that the path of the statistics may name. */
#define DA_PASSED_DESCRIPTORS 3

/* Tells a file from all others, without keeping it open. Zero stands for none. */
struct da_file_id {
    dev_t device;
    ino_t inode;
};

static inline struct da_file_id da_file_id_of(const struct stat *file)
{
    return (struct da_file_id){file->st_dev, file->st_ino};
}

static inline bool da_is_file(const struct stat *file, struct da_file_id id)
{
    return file->st_dev == id.device && file->st_ino == id.inode;
}

/*
 * The caller's one message. It follows the watcher's greeting of one byte, so that no descriptor
 * lies in the queue of a stopped watcher. The watcher sends a byte for yes, and hangs up for no.
 */
struct da_watcher_request {
    unsigned long long secret;
    enum da_question question;
    int segment;
    int trace; /* which of `numbers` is open on the trace, or 0 */
    int count;
    int numbers[DA_PASSED_DESCRIPTORS]; /* that the passed descriptors have in the caller */
    struct da_file_id root;             /* a path means the same to both only under one root */
    struct da_file_id output;           /* the caller's stdout */
};

/* Room for the descriptors of one request. */
union da_passed_descriptors {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(DA_PASSED_DESCRIPTORS * sizeof(int))];
};

struct sockaddr_un da_watcher_address(const struct da_watcher *watcher);

/* Reads the variable, and remembers it for the functions below. */
const struct da_watcher *da_watcher_find(void);

/* Sends a request, and waits a few seconds at most for the answer. */
bool da_watcher_ask(struct da_watcher_request *request);

/*
 * Has the watcher follow this process, whose statistics are in `segment`. If the launch
 * has a watcher and it cannot, this warns.
 */
bool da_watcher_enrol(int segment);

/*
 * Asks DA_CATCH_UP, if this process is the launched program and may have something to wait for.
 * Safe in a signal handler.
 */
void da_watcher_catch_up(void);
