/* Reading limits, and comparing figures with them. */
#include "cli/report/gate.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/message.h"
#include "cli/report/sections.h"

#define DIGITS "0123456789"

static bool parse_percent(struct da_limit *limit, const char *text)
{
    char *end;
    limit->percent = strtod(text, &end);
    return limit->is_margin && end > text && end == text + strspn(text, DIGITS ".") &&
           strcmp(end, "%") == 0;
}

static bool parse_amount(struct da_limit *limit, enum da_figure figure, const char *text)
{
    if (*text && !text[strspn(text, DIGITS)]) {
        errno = 0;
        limit->amount = strtoull(text, NULL, 10);
        return !errno;
    }
    if (figure == DA_CALLS)
        return false;
    /* A setting cannot be 0, so its parser refuses "0M". That unit is checked as "1M". */
    bool is_zero = *text == '0' && !strpbrk(text, "123456789.");
    char one[32];
    snprintf(one, sizeof one, "1%s", text + strspn(text, "0"));
    text = is_zero ? one : text;
    struct da_amount amount = {0};
    bool sound = da_amount_parse(&amount, text, strlen(text)) && amount.bytes;
    limit->amount = is_zero ? 0 : amount.bytes;
    return sound;
}

bool da_limit_parse(struct da_limit *limit, enum da_figure figure, bool has_base)
{
    limit->is_margin = *limit->text == '+';
    const char *text = limit->text + limit->is_margin;
    if (!(strchr(text, '%') ? parse_percent(limit, text) : parse_amount(limit, figure, text)))
        return !da_usage_error(
            &da_report_command, "--%s=%.200s is not %s, or a margin such as +10%%", limit->flag,
            limit->text, figure == DA_CALLS ? "a whole number" : "a size such as 512M");
    if (limit->is_margin && !has_base)
        return !da_usage_error(&da_report_command, "--%s=%.200s is a margin, which needs --base",
                               limit->flag, limit->text);
    return true;
}

/* Why a file cannot be held to a limit; or NULL. */
static const char *why_missing(const struct da_profile *profile, enum da_figure figure)
{
    if (profile->source == DA_FROM_TRACE)
        return "a trace may lack some kinds of memory; give statistics or a profile";
    if (profile->source == DA_FROM_SNAPSHOT && figure != DA_PEAK_BYTES)
        return "a snapshot covers only part of a run; give statistics or a profile";
    if (profile->saw_nothing)
        return "devalloc saw no allocation in that process";
    if (profile->has[figure])
        return NULL;
    return profile->source == DA_FROM_FOLDED
               ? "a folded profile has only the peak; name it NAME.pprof"
               : "its counter is missing";
}

static bool lack_figure(const struct da_limit *limit, const struct da_profile *profile,
                        const char *why)
{
    da_message("%.400s has no figure for --%s: %s", profile->name, limit->flag, why);
    return false;
}

bool da_limit_apply(const struct da_limit *limit, enum da_figure figure,
                    const struct da_profile *profile, const struct da_profile *base,
                    json_t *excesses)
{
    if (why_missing(profile, figure))
        return lack_figure(limit, profile, why_missing(profile, figure));
    if (limit->is_margin && why_missing(base, figure))
        return lack_figure(limit, base, why_missing(base, figure));
    uint64_t from = limit->is_margin ? base->totals[figure] : 0;
    double share = (double)from * limit->percent / 100;
    uint64_t most = da_add_figures(da_add_figures(from, limit->amount),
                                   share < 0x1p63 ? (uint64_t)share : INT64_MAX);
    uint64_t value = profile->totals[figure];
    /* The file may be seconds behind a killed process, and a running one may yet leak. */
    if (value <= most && figure == DA_UNFREED_BYTES && profile->is_unfinished &&
        profile->source == DA_FROM_PPROF)
        return lack_figure(limit, profile, "it was written before the process had ended");
    if (value > most)
        json_array_append_new(
            excesses,
            da_phrase("%s: %s %s, which is %s over the %s that --%s %s allows", profile->name,
                      da_figure_names[figure], da_figure_text(figure, value).text,
                      da_figure_text(figure, value - most).text, da_figure_text(figure, most).text,
                      limit->flag, limit->text));
    return true;
}
