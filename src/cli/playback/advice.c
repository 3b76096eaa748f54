#include "cli/playback/advice.h"

#include <stdlib.h>

#include "cli/common/memory.h"

/* A trace has the kinds that were pooled, whatever DEVALLOC_POOL is where it is replayed. */
static unsigned pooled_kinds(const struct da_comparison *comparison)
{
    unsigned kinds = 1U << DA_KIND_DEVICE;
    for (enum da_kind kind = DA_KIND_DEVICE; kind < DA_POOLED_KINDS; kind++)
        kinds |= (unsigned)da_has_kind(comparison, kind) << kind;
    return kinds;
}

static bool shaped_replay(const struct da_setting *setting)
{
    return da_is_listed(da_replay_settings, setting->flag) ||
           setting == da_setting_with_flag("pool");
}

/* The strategy, and whichever of the replay's settings are not the default. */
static char *advice_for(const struct da_comparison *comparison, struct da_settings *settings)
{
    settings->pooled = pooled_kinds(comparison);
    char *text = da_format("%s=%s", da_setting_with_flag("strategy")->variable, settings->strategy);
    for (size_t i = 0; da_setting_at(i); i++) {
        const struct da_setting *setting = da_setting_at(i);
        char value[PATH_MAX];
        if (!shaped_replay(setting) || da_setting_show(setting, settings, value))
            continue;
        char *longer = da_format("%s %s=%s", text, setting->variable, value);
        free(text);
        text = longer;
    }
    return text;
}

char *da_growing_advice(const struct da_comparison *comparison)
{
    if (!comparison->best)
        return NULL;
    struct da_settings settings = comparison->settings;
    settings.strategy = comparison->best->strategy;
    return advice_for(comparison, &settings);
}

char *da_fixed_advice(const struct da_comparison *comparison)
{
    if (!comparison->fixed_arena.bytes)
        return NULL;
    struct da_settings settings =
        da_fixed_settings(&comparison->settings, comparison->best, comparison->fixed_arena.bytes);
    return advice_for(comparison, &settings);
}
