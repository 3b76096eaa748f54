/* The process's start, fork and end. None calls CUDA, and everything works after the end. */
#include <errno.h>

#include "base/loader.h"
#include "base/message.h"
#include "base/pages.h"
#include "checks/checks.h"
#include "checks/ledger.h"
#include "checks/report.h"
#include "pool/context.h"
#include "pool/ipc/ipc.h"
#include "pool/process.h"
#include "record/stats.h"
#include "record/trace_writer.h"
#include "tracking/capture.h"
#include "tracking/lifetime.h"
#include "tracking/peers.h"

/*
 * A child cannot use its parent's contexts, so it abandons all that we knew, half-changed or not.
 * That needs no lock before the fork, and a child of a parent that had not started CUDA may start
 * it.
 */
static void start_again_in_child(void)
{
    da_process_after_fork();
    da_driver_after_fork();
    da_contexts_after_fork();
    da_lifetimes_after_fork();
    da_peers_after_fork();
    da_capture_after_fork();
    da_ipc_after_fork();
    da_checks_after_fork();
    da_ledger_after_fork();
    da_trace_forget();
}

__attribute__((constructor)) static void on_load(void)
{
    int saved = errno;
    da_process_note_start();
    da_loader_watch_forks();
    da_forks_watch(start_again_in_child);
    errno = saved;
}

static bool has_something_to_say(void)
{
    struct da_object driver;
    if (da_is_forked_child())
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
    da_stats_write(&stats, da_process_folder());
    if (arenas != few)
        da_pages_release(arenas, count * sizeof *arenas);
}

__attribute__((destructor)) static void on_exit_of_process(void)
{
    da_notice_fork();
    if (!has_something_to_say())
        return;
    da_trace_finish();
    if (da_process_settings()->stats != DA_STATS_OFF)
        write_stats();
    da_report_at_end();
}
