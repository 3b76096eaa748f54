/* When the holders of memory are reported: at the end, and when memory runs out. */
#include "checks/report.h"

#include <inttypes.h>

#include "base/message.h"
#include "process/environment.h"
#include "profile/file.h"
#include "profile/holders.h"
#include "stats/shared.h"

/* Frameworks run out of memory as a matter of course, and then empty their caches. */
#define QUIET_MILLISECONDS 10000

static struct {
    struct da_lock lock;
    uint64_t quiet_until;
} reports DA_PER_PROCESS;

void da_report_busiest_lines(void)
{
    struct da_shared *shared = da_shared();
    if (*da_process_settings()->profile_path)
        da_put_busiest_lines(&(struct da_text){shared->busiest, 0, sizeof shared->busiest});
}

static void report_end(void)
{
    da_profile_write();
    if (da_process_settings()->checks & DA_CHECK_LEAKS) {
        uint64_t shown = da_holders_show("never freed", DA_NEVER_FREED, 0);
        da_holders_show("live at the peak", DA_LIVE_AT_PEAK, shown);
        da_holders_explain_cache();
        da_shared()->listed_leaks = da_stderr_is_original();
    }
    if (da_sites_unrecorded())
        da_message("%" PRIu64 " more went unrecorded for lack of host memory",
                   da_sites_unrecorded());
}

static void report_out_of_memory(void)
{
    uint64_t now = da_milliseconds();
    if (now < reports.quiet_until)
        return;
    reports.quiet_until = now + QUIET_MILLISECONDS;
    const char *path = da_profile_catch_up();
    da_holders_show("out of memory; the largest holders", DA_LIVE_NOW, 0);
    da_holders_explain_cache();
    if (path)
        da_message("the profile of the peak so far is in %s", path);
}

/* Threads that run out together take turns, so that none ends the process before it is written. */
static void report_in_turn(void (*report)(void))
{
    const struct da_settings *settings = da_process_settings();
    if ((settings->checks & DA_CHECK_LEAKS || *settings->profile_path) &&
        da_lock_or_give_up(&reports.lock)) {
        da_on_own_stack(report);
        da_unlock(&reports.lock);
    }
}

void da_report_at_end(void)
{
    report_in_turn(report_end);
}

void da_report_out_of_memory(void)
{
    da_profile_note_failure(da_shared()->last_failure);
    report_in_turn(report_out_of_memory);
}
