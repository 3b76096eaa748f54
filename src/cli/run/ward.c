/* Taking a process's request, noticing its end, and writing what it did not. */
#include "cli/run/ward.h"

#include <fcntl.h>
#include <grp.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/memory.h"
#include "cli/run/descriptors.h"
#include "stats/segment.h"
#include "stats/stats.h"
#include "stats/trace_writer.h"

bool da_ward_receive(struct da_ward *ward, unsigned long long secret)
{
    union da_passed_descriptors passed = {0};
    struct iovec data = {&ward->request, sizeof ward->request};
    struct msghdr message = {
        .msg_iov = &data, .msg_iovlen = 1, .msg_control = &passed, .msg_controllen = sizeof passed};
    ssize_t length = recvmsg(ward->line, &message, MSG_DONTWAIT);
    if (length >= 0 && message.msg_controllen && passed.header.cmsg_type == SCM_RIGHTS) {
        ward->count = (int)((passed.header.cmsg_len - CMSG_LEN(0)) / sizeof(int));
        memcpy(ward->descriptors, passed.bytes + CMSG_LEN(0), (size_t)ward->count * sizeof(int));
    }
    ward->groups_size = sizeof ward->groups;
    if (getsockopt(ward->line, SOL_SOCKET, SO_PEERGROUPS, ward->groups, &ward->groups_size) != 0)
        ward->groups_size = 0;
    socklen_t size = sizeof ward->caller;
    return length == sizeof ward->request && ward->request.secret == secret &&
           ward->request.count == ward->count &&
           getsockopt(ward->line, SOL_SOCKET, SO_PEERCRED, &ward->caller, &size) == 0;
}

/*
 * Describes the ward's segment, and attaches it if `shared` is given. Both are done as the ward's
 * user, since a container's root may not read another user's segments.
 */
static bool reach_segment(const struct da_ward *ward, struct da_segment *segment,
                          const struct da_shared **shared)
{
    uid_t own = geteuid();
    if (ward->caller.uid != own && seteuid(ward->caller.uid) != 0)
        return false;
    if (shared)
        *shared = da_segment_attach(ward->request.segment, DA_SHARED_BYTES, false);
    bool exists = da_segment_describe(ward->request.segment, segment);
    if (ward->caller.uid != own && seteuid(own) != 0)
        _exit(EXIT_FAILURE);
    return exists && segment->maker && segment->maker == ward->caller.pid;
}

bool da_ward_is_within_reach(const struct da_ward *ward)
{
    struct stat root;
    struct da_segment segment;
    return stat("/", &root) == 0 && da_is_file(&root, ward->request.root) &&
           reach_segment(ward, &segment, NULL);
}

bool da_ward_take_over(struct da_ward *ward)
{
    struct da_segment segment;
    if (!reach_segment(ward, &segment, &ward->shared) || !ward->shared ||
        ward->shared->format != DA_SHARED_FORMAT)
        return false;
    /* Another ward's writer must not count among those attached: see da_ward_has_ended(). */
    madvise((void *)ward->shared, DA_SHARED_BYTES, MADV_DONTFORK);
    ward->process = da_process_open(ward->caller.pid);
    ward->subject = ward->shared->subject;
    ward->subject.settings.strategy = ward->subject.strategy;
    ward->trace = ward->shared->trace.output;
    ward->trace.role = DA_TRACE_OUTPUT;
    ward->trace.descriptor = ward->request.trace;
    return true;
}

/*
 * An exec shows only in the count of those attached, which a raw clone can keep up after a death.
 */
bool da_ward_has_ended(const struct da_ward *ward)
{
    struct da_segment segment;
    return da_process_has_ended(ward->process) || !reach_segment(ward, &segment, NULL) ||
           segment.attached <= 1;
}

bool da_ward_follow_descriptors(struct da_ward *ward)
{
    bool is_in_doubt = false;
    for (int i = 0; i < ward->count; i++) {
        bool has_let_go = da_has_let_go(&ward->caller, ward->descriptors[i]);
        if (has_let_go && ward->had_let_go[i])
            da_replace_with_null(ward->descriptors[i]);
        is_in_doubt |= has_let_go && !ward->had_let_go[i];
        ward->had_let_go[i] = has_let_go;
    }
    return is_in_doubt;
}

static bool lacks_rows(const struct da_ward *ward)
{
    return ward->request.trace && ward->shared->trace.start != ward->shared->trace.end;
}

static bool lacks_statistics(const struct da_ward *ward)
{
    return ward->subject.settings.stats != DA_STATS_OFF && !ward->shared->reported;
}

static bool lacks_leak_list(const struct da_ward *ward)
{
    return ward->subject.settings.checks & DA_CHECK_LEAKS && !ward->shared->listed_leaks;
}

bool da_ward_needs_writing(const struct da_ward *ward)
{
    return lacks_rows(ward) || ward->shared->has_held_failure || lacks_statistics(ward) ||
           lacks_leak_list(ward);
}

/* The writer writes where the process says, so it must have that process's rights and no more. */
static bool take_rights(const struct da_ward *ward)
{
    return ward->caller.uid == geteuid() ||
           (setgroups(ward->groups_size / sizeof *ward->groups, ward->groups) == 0 &&
            setgid(ward->caller.gid) == 0 && setuid(ward->caller.uid) == 0);
}

/* Gives each passed descriptor the number that it had in the process, and closes all others. */
static void take_descriptors(struct da_ward *ward)
{
    const int *numbers = ward->request.numbers;
    da_replace_with_null(STDIN_FILENO);
    da_close_all_but(ward->descriptors, ward->count);
    for (int i = 0; i < ward->count; i++) {
        for (int later = i + 1; later < ward->count; later++)
            if (ward->descriptors[later] == numbers[i])
                ward->descriptors[later] = dup(numbers[i]);
        dup2(ward->descriptors[i], numbers[i]);
    }
}

/*
 * Makes `path` the writer's stdout if it names the process's, so that da_output_open() treats it as
 * the process would have. The descriptor can only be compared, and not written to.
 */
static void stand_in_for_stdout(const struct da_ward *ward, const char *path)
{
    struct stat file;
    int named = open(path, O_PATH);
    if (named < 0)
        return;
    if (fstat(named, &file) == 0 && da_is_file(&file, ward->request.output))
        dup2(named, STDOUT_FILENO);
    close(named);
}

static void write_statistics(const struct da_ward *ward)
{
    const struct da_shared *shared = ward->shared;
    char path[PATH_MAX];
    stand_in_for_stdout(ward, "/proc/self/fd/2");
    if (da_output_resolve(path, ward->subject.settings.stats_path, &ward->subject.origin))
        stand_in_for_stdout(ward, path);
    struct da_reading reading;
    if (!da_reading_take(&reading, shared))
        da_out_of_memory();
    if (reading.damaged)
        da_message("pid %ld: some counters were out of reach or damaged, and are left out",
                   ward->subject.origin.identity.pid);
    enum da_ending ending = shared->ending;
    da_stats_write(&(struct da_stats){&ward->subject, &reading, shared->intercepted,
                                      ending < DA_ENDINGS ? ending : DA_ENDING_ABRUPT,
                                      shared->bypassed});
    da_reading_release(&reading);
}

static void write_what_is_missing(struct da_ward *ward)
{
    if (lacks_rows(ward))
        da_trace_rescue(&ward->shared->trace, &ward->trace);
    da_say_held_failure(ward->shared);
    if (lacks_statistics(ward))
        write_statistics(ward);
    if (lacks_leak_list(ward))
        da_message("pid %ld: the leak list is lost, since only a process that ends normally and "
                   "keeps its stderr can print it; --profile survives any end",
                   ward->subject.origin.identity.pid);
}

bool da_ward_start_writer(struct da_ward *ward)
{
    assert(ward->state == DA_WARD_ENDED && ward->shared);
    madvise((void *)ward->shared, DA_SHARED_BYTES, MADV_DOFORK);
    ward->writer = fork();
    if (ward->writer != 0)
        return ward->writer > 0;
    take_descriptors(ward);
    if (take_rights(ward))
        write_what_is_missing(ward);
    _exit(EXIT_SUCCESS);
}

void da_ward_release(struct da_ward *ward)
{
    for (int i = 0; i < ward->count; i++)
        close(ward->descriptors[i]);
    close(ward->line);
    close(ward->process.descriptor);
    if (ward->shared)
        da_segment_detach(ward->shared);
    free(ward);
}
