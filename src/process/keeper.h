/*
 * The keeper: one process for each `devalloc run`, which starts the watchers of all that it
 * launches.
 *
 * A watcher that a worker started would be an orphan, and a launcher that adopts orphans would find
 * it in wait(). The keeper is a child of the launched program that wait() passes over, and the
 * watchers are its children. The program reaps it at a normal end, so that nobody else has to.
 */
#pragma once

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "base/compiler.h"

/* Not a setting, so without their prefix. Its value is DA_KEEPER_FORM. */
#define DA_KEEPER_VARIABLE "_DEVALLOC_KEEPER"
#define DA_KEEPER_FORM "%d.%d.%llx.%llx"

struct da_keeper {
    int program; /* process ids */
    int keeper;
    unsigned long long name;   /* of its socket, which anybody can list */
    unsigned long long secret; /* which only the launch knows */
};

/* Stdout, stderr, and those that the paths of the statistics and the trace may name. */
#define DA_PASSED_DESCRIPTORS 4

/* One message for each connection, with its descriptors. A watcher answers with one byte. */
struct da_keeper_request {
    unsigned long long secret;
    int segment; /* -1 when the program is ending */
    int count;
    int numbers[DA_PASSED_DESCRIPTORS];
    dev_t root_device; /* paths mean the same to both only if they have one root */
    ino_t root_inode;
};

/* Room for the descriptors of one request. */
union da_keeper_rights {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(DA_PASSED_DESCRIPTORS * sizeof(int))];
};

struct sockaddr_un da_keeper_address(const struct da_keeper *keeper);

/* Reads the variable. The rest need this first, and leave no descriptor open. */
void da_keeper_find(void);

/* Whether this launch has a keeper that is still running. */
bool da_keeper_is_running(void);

/* Returns once a watcher has taken over, or false. `paths` are two that it may have to write. */
bool da_keeper_watch(int segment, const char *const paths[2]);

/*
 * In the launched program alone: lets the watchers of ended processes finish, and reaps the keeper.
 * Safe in a signal handler.
 */
void da_keeper_dismiss(void);
