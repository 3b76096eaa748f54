#include "checks/report.h"

#include <inttypes.h>

#include "base/lock.h"
#include "base/message.h"
#include "process/environment.h"
#include "process/guest.h"
#include "profile/folded.h"
#include "profile/sites.h"

#define MOST_HOLDERS 10
/* Frameworks run out of memory as a matter of course, and then empty their caches. */
#define QUIET_MILLISECONDS 10000

static struct {
    struct da_lock lock;
    uint64_t quiet_until;
} reports DA_PER_PROCESS;

/* The largest holders, copied out so that they are printed with no lock held. */
struct ranking {
    struct da_totals total;
    size_t count;
    struct da_holder holders[MOST_HOLDERS + 1];
};

static void rank(struct da_holder holder, void *user)
{
    struct ranking *ranking = user;
    ranking->total.blocks += holder.totals.blocks;
    ranking->total.bytes += holder.totals.bytes;
    size_t i = da_min(ranking->count++, MOST_HOLDERS);
    for (; i && ranking->holders[i - 1].totals.bytes < holder.totals.bytes; i--)
        ranking->holders[i] = ranking->holders[i - 1];
    ranking->holders[i] = holder;
}

static void show_holder(struct da_holder holder)
{
    bool plain = holder.kind == DA_KIND_DEVICE;
    da_message(
        "  %s in %" PRIu64 " %s%sblock%s, allocated at:", da_size_text(holder.totals.bytes).text,
        holder.totals.blocks, plain ? "" : da_kind_name(holder.kind), plain ? "" : " ",
        da_plural(holder.totals.blocks));
    da_stack_show(holder.stack);
}

static void show_largest(const char *title, enum da_measure measure)
{
    struct ranking ranking = {0};
    if (!da_sites_each(measure, rank, &ranking))
        return;
    da_message("%s: %s in %" PRIu64 " block%s, from %zu call stack%s", title,
               da_size_text(ranking.total.bytes).text, ranking.total.blocks,
               da_plural(ranking.total.blocks), ranking.count, da_plural(ranking.count));
    for (size_t i = 0; i < da_min(ranking.count, MOST_HOLDERS); i++)
        show_holder(ranking.holders[i]);
    if (ranking.count > MOST_HOLDERS)
        da_message("  and %zu smaller", ranking.count - MOST_HOLDERS);
}

static void report_end(void)
{
    if (da_process_settings()->checks & DA_CHECK_LEAKS) {
        show_largest("never freed", DA_NEVER_FREED);
        show_largest("live at the peak", DA_LIVE_AT_PEAK);
    }
    if (*da_process_settings()->profile_path)
        da_profile_write();
    if (da_sites_unrecorded())
        da_message("%" PRIu64 " more went unrecorded for lack of host memory",
                   da_sites_unrecorded());
}

static void report_out_of_memory(void)
{
    const char *path = da_profile_write();
    uint64_t now = da_milliseconds();
    if (now < reports.quiet_until)
        return;
    reports.quiet_until = now + QUIET_MILLISECONDS;
    show_largest("out of memory; the largest holders", DA_LIVE_NOW);
    if (path)
        da_message("the profile of the peak so far is in %s", path);
}

/* Threads that run out together take turns, so that none ends the process before it is written. */
static void take_turn(void (*report)(void))
{
    if (!da_lock_or_give_up(&reports.lock))
        return;

    da_on_own_stack(report);

    da_unlock(&reports.lock);
}

void da_report_at_end(void)
{
    if (da_process_settings()->checks & DA_CHECK_LEAKS || *da_process_settings()->profile_path)
        take_turn(report_end);
}

void da_report_out_of_memory(void)
{
    if (*da_process_settings()->profile_path)
        take_turn(report_out_of_memory);
}
