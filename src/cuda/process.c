#include "cuda/process.h"

#include <errno.h>
#include <pthread.h>
#include <unistd.h>

#include "base/loader.h"
#include "base/message.h"
#include "base/pages.h"
#include "cuda/capture.h"
#include "cuda/context.h"
#include "cuda/ipc.h"
#include "cuda/leaks.h"
#include "cuda/lifetime.h"
#include "cuda/peers.h"
#include "record/stats.h"
#include "record/trace_writer.h"

struct da_process da_process;

/* pthread_once would leave a forked child no way to start again. */
struct once {
    struct da_lock lock;
    atomic_bool done;
};

static struct once settings_read;
static struct once trace_opened;
static struct da_settings settings;
static bool tracing;
static bool forked;
/* Relative paths start where the program did, wherever it has gone since. */
static char first_folder[PATH_MAX] = ".";

static void do_once(struct once *once, void (*work)(void))
{
    if (atomic_load_explicit(&once->done, memory_order_acquire))
        return;
    int saved = errno;
    da_lock(&once->lock);
    if (!once->done)
        work();
    once->done = true;
    da_unlock(&once->lock);
    errno = saved;
}

static void read_settings(void)
{
    da_settings_read(&settings, environ);
}

const struct da_settings *da_process_settings(void)
{
    do_once(&settings_read, read_settings);
    return &settings;
}

static void open_trace(void)
{
    const char *path = da_process_settings()->trace_path;
    tracing = *path && da_trace_open(path, first_folder);
}

bool da_process_tracing(void)
{
    do_once(&trace_opened, open_trace);
    return tracing;
}

void da_process_stand_down(const char *name)
{
    if (!(atomic_fetch_or(&da_process.detours, DA_STOOD_DOWN) & DA_STOOD_DOWN))
        da_message("this driver has a variant of %s that devalloc %s does not know, so the driver "
                   "serves all further allocations",
                   name, DEVALLOC_VERSION);
}

/*
 * A child cannot use its parent's contexts, so it abandons all that we knew, half-changed or not.
 * That needs no lock before the fork, and a child of a parent that had not started CUDA may start
 * it.
 */
static void start_again_in_child(void)
{
    da_process = (struct da_process){.detours = da_process.detours & DA_STOOD_DOWN};
    settings_read = trace_opened = (struct once){0};
    forked = true;
    da_driver_after_fork();
    da_contexts_after_fork();
    da_lifetimes_after_fork();
    da_peers_after_fork();
    da_capture_after_fork();
    da_ipc_after_fork();
    da_leaks_after_fork();
    da_trace_forget();
}

void da_process_begin(void)
{
    int saved = errno;
    if (!getcwd(first_folder, sizeof first_folder))
        strcpy(first_folder, ".");
    da_loader_watch_forks();
    pthread_atfork(NULL, NULL, start_again_in_child);
    errno = saved;
}

static bool has_something_to_say(void)
{
    struct da_object driver;
    if (forked)
        return da_contexts != NULL;
    return da_process.intercepted || da_driver_loaded ||
           (da_object_named("libcuda.so", 0, &driver) && da_driver_find());
}

static void write_stats(void)
{
    size_t count = 0;
    DA_EACH_CONTEXT (context)
        count++;
    struct da_arena_stats few[16];
    struct da_arena_stats *arenas =
        count > DA_COUNT(few) ? da_pages_allocate(count * sizeof *arenas) : few;
    if (!arenas) {
        da_message("no host memory to write the statistics");
        return;
    }
    struct da_context *context = da_contexts;
    for (size_t i = 0; i < count; i++, context = context->next)
        arenas[i] = (struct da_arena_stats){context->device, da_arena_counters(&context->arena)};
    struct da_stats stats = {
        .settings = da_process_settings(),
        .simulated = da_driver.simulated,
        .intercepted = da_process.intercepted,
        .forwarded = {da_process.forwarded_allocations, da_process.forwarded_frees,
                      da_process.managed, da_process.stream_ordered},
        .rejected_frees = da_process.rejected_frees,
        .arenas = arenas,
        .arena_count = count,
    };
    da_stats_write(&stats, first_folder);
    if (arenas != few)
        da_pages_release(arenas, count * sizeof *arenas);
}

void da_process_end(void)
{
    if (!has_something_to_say())
        return;
    da_trace_finish();
    if (da_process_settings()->stats != DA_STATS_OFF)
        write_stats();
    if (da_process_settings()->checks & DA_CHECK_LEAKS)
        da_leaks_report();
}
