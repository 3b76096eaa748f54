/*
 * Deciding when the profile is written.
 *
 * A thread looks once a second, so the file follows a program that has gone quiet. A peak that has
 * grown by a tenth is written at once, since a crash may be near. Both share one budget of time.
 */
#include "profile/file.h"

#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/message.h"
#include "process/environment.h"
#include "process/output.h"
#include "profile/formats.h"
#include "profile/sites.h"

#define SECOND 1000000 /* all times are in microseconds */

/* A write earns a pause of this many times its cost, which keeps writing under 1% of the run. */
#define PAUSE_FOR_COST 125
/* Time that went unused counts towards later pauses, up to this much. */
#define MOST_CREDIT SECOND
/* How many seconds the last write waits for one that is in progress. */
#define PATIENCE 10

static struct {
    atomic_bool has_begun;
    atomic_bool follows; /* the file can be rewritten, and the last write has not begun */
    atomic_bool has_writer;
    _Atomic uint64_t changes_written;
    _Atomic uint64_t due_above; /* a higher peak is written at once */
    _Atomic uint64_t paused_until;
    _Atomic uint64_t written_at;
    const char *_Atomic failure;

    struct da_lock lock; /* held during a write */
    struct da_output *_Atomic output;
    struct da_identity process; /* the writer must not read the environment, which may change */
} profile DA_PER_PROCESS;

static const char *pattern(void)
{
    return da_process_settings()->profile_path;
}

bool da_profile_is_pprof(void)
{
    const char *extension = strrchr(pattern(), '.');
    return extension && da_name_matches(".pprof", extension, strlen(extension));
}

static bool is_behind(void)
{
    return profile.changes_written != da_sites_changes();
}

/* False if the file cannot be written. */
static bool write_to(struct da_output *output, bool is_final)
{
    struct da_buffer file = {0};
    uint64_t changes = da_sites_changes();
    bool whole = da_profile_is_pprof()
                     ? da_profile_encode_pprof(&file, profile.process, profile.failure, is_final)
                     : da_profile_fold(&file);
    bool can_write = !whole || da_output_replace(output, file.data, file.length);
    if (whole)
        profile.changes_written = changes;
    else if (is_final)
        da_message(
            "DEVALLOC_PROFILE: cannot gather the stacks: no host memory, or they are in use");
    da_buffer_release(&file);
    return can_write;
}

/* With the lock held. The cost is processor time, which a busy machine does not inflate. */
static void rewrite(void)
{
    uint64_t cost = -da_microseconds(CLOCK_THREAD_CPUTIME_ID);
    uint64_t now = da_microseconds(CLOCK_MONOTONIC);
    uint64_t peak = da_sites_peak_bytes();
    if (profile.follows && !write_to(profile.output, false))
        profile.follows = false;
    cost += da_microseconds(CLOCK_THREAD_CPUTIME_ID);
    profile.paused_until =
        da_max(profile.paused_until, da_less_or_zero(now, MOST_CREDIT)) + PAUSE_FOR_COST * cost;
    profile.due_above = peak + peak / 10;
    profile.written_at = now;
}

static bool is_paused(void)
{
    return da_microseconds(CLOCK_MONOTONIC) < profile.paused_until;
}

/* No thread of the program's waits here for another's write. */
static void rewrite_unless_busy(void)
{
    if (!da_try_lock(&profile.lock))
        return;
    if (!is_paused())
        rewrite();
    da_unlock(&profile.lock);
}

/*
 * Whether the program has ended all its threads, so that only ours keep the process alive. The
 * trace's thread ends once it is alone. Without /proc the answer is always yes.
 */
static bool is_left_alone(void)
{
    long threads = da_running_threads();
    char letter;
    return threads <= 1 || (threads == 2 && *da_process_settings()->trace_path &&
                            readlink("/proc/self/exe", &letter, 1) < 0);
}

/* A long pause is news too, so a quiet program's file is renewed each time its age doubles. */
static void *keep_current(void *unused)
{
    pthread_setname_np(pthread_self(), "devalloc-prof");
    uint64_t start = da_microseconds(CLOCK_MONOTONIC);
    for (da_sleep(SECOND); profile.follows && !is_left_alone(); da_sleep(SECOND)) {
        uint64_t age = da_microseconds(CLOCK_MONOTONIC) - start;
        if (is_behind() || age > 2 * da_less_or_zero(profile.written_at, start))
            da_on_own_stack(rewrite_unless_busy);
    }
    profile.has_writer = false;
    return unused;
}

static void begin(void)
{
    profile.process = da_own_identity();
    profile.output = da_output_open(DA_PROFILE_OUTPUT, pattern(), NULL);
    if (!profile.output || profile.output->stream)
        return;
    profile.has_writer = profile.follows = true;
    if (!da_start_thread(keep_current))
        profile.has_writer = false;
}

/* Where there is no writer, allocations write every change that the budget allows. */
void da_profile_follow_peak(void)
{
    if (!profile.has_begun && !atomic_exchange(&profile.has_begun, true) && *pattern())
        da_on_own_stack(begin);
    if (profile.follows && (da_sites_peak_bytes() > profile.due_above || !profile.has_writer) &&
        !is_paused())
        da_on_own_stack(rewrite_unless_busy);
}

void da_profile_note_failure(const char *line)
{
    profile.failure = line;
    profile.changes_written = 0;
}

const char *da_profile_catch_up(void)
{
    if (!profile.follows || !da_lock_or_give_up(&profile.lock))
        return NULL;
    if (is_behind())
        rewrite();
    da_unlock(&profile.lock);
    return profile.follows ? profile.output->path : NULL;
}

/*
 * A process that allocated nothing, such as a launcher, makes no file. It still empties one that an
 * earlier run left, which would pass for this run's, and ends a pipe that has a reader waiting.
 */
static bool has_file_to_clear(char path[PATH_MAX])
{
    struct da_origin origin;
    struct stat file;
    da_origin_find(&origin, DA_PROFILE_OUTPUT, true);
    if (!da_output_resolve(path, pattern(), &origin) || stat(path, &file) != 0)
        return false;
    int64_t written = file.st_mtim.tv_sec * INT64_C(1000000000) + file.st_mtim.tv_nsec;
    return !S_ISREG(file.st_mode) || written < origin.launch.latest;
}

static void write_last(void)
{
    char path[PATH_MAX];
    bool is_empty = !da_sites_changes();
    if (is_empty && !has_file_to_clear(path))
        return;
    struct da_output *output = da_output_open(DA_PROFILE_OUTPUT, pattern(), NULL);
    /* Another name means that the file was this launch's own after all. */
    if (output && is_empty && strcmp(output->path, path) != 0)
        unlink(output->path);
    else if (output)
        write_to(output, true);
}

void da_profile_write(void)
{
    if (!atomic_exchange(&profile.has_begun, true))
        profile.process = da_own_identity();
    profile.follows = false;
    for (int seconds = 0; *pattern() && seconds < PATIENCE; seconds++) {
        if (da_lock_or_give_up(&profile.lock)) {
            write_last();
            da_unlock(&profile.lock);
            return;
        }
    }
}
