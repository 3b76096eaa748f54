#include "checks/report.h"

#include <inttypes.h>

#include "base/message.h"
#include "checks/sites.h"
#include "record/process.h"

#define MOST_HOLDERS 10

/* The largest holders, copied out so that they are printed with no lock held. */
struct ranking {
    struct da_holding total;
    size_t count;
    struct da_holder holders[MOST_HOLDERS + 1];
};

static void rank(struct da_holder holder, void *user)
{
    struct ranking *ranking = user;
    ranking->total.blocks += holder.tally.blocks;
    ranking->total.bytes += holder.tally.bytes;
    size_t i = da_min(ranking->count++, MOST_HOLDERS);
    for (; i && ranking->holders[i - 1].tally.bytes < holder.tally.bytes; i--)
        ranking->holders[i] = ranking->holders[i - 1];
    ranking->holders[i] = holder;
}

static void show_holder(struct da_holder holder)
{
    enum da_kind kind = da_site_kind(holder.site);
    bool plain = kind == DA_KIND_DEVICE;
    da_message("  %s in %" PRIu64 " %s%sblock%s, allocated at:",
               da_size_text(holder.tally.bytes).text, holder.tally.blocks,
               plain ? "" : da_kind_name(kind), plain ? "" : " ", da_plural(holder.tally.blocks));
    da_stack_show(da_site_stack(holder.site));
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

void da_report_at_end(void)
{
    if (da_process_settings()->checks & DA_CHECK_LEAKS) {
        show_largest("never freed", DA_NEVER_FREED);
        show_largest("live at the peak", DA_LIVE_AT_PEAK);
    }
    if (da_sites_unrecorded())
        da_message("%" PRIu64 " more went unrecorded for lack of host memory",
                   da_sites_unrecorded());
}

void da_report_out_of_memory(void)
{
    if (*da_process_settings()->profile_path)
        show_largest("live now", DA_LIVE_NOW);
}
