/* Counts calls, and fails or slows them on request. All variants of a call go by its one name. */
#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "sim/driver/driver.h"

bool da_sim_observing;

static struct rule {
    const char *name; /* NULL for any call */
    unsigned long long nth;
    bool onwards;
    CUresult error;
    atomic_ullong seen;
} rules[32];
static size_t rule_count;
static bool forked;

/* The table's spelling of the name that `text` starts with, whatever its suffix. */
static const char *known_name(const char *text)
{
    size_t length = strcspn(text, "_:");
    for (size_t i = 0; i < da_sim_entry_count; i++)
        if (strncmp(da_sim_entries[i].name, text, length) == 0 && !da_sim_entries[i].name[length])
            return da_sim_entries[i].name;
    return NULL;
}

/* Returns the text after the rule, or NULL if there is no valid one. */
static const char *parse_rule(const char *text, struct rule *rule)
{
    rule->name = known_name(text);
    const char *colon = text + strcspn(text, ":,");
    if (*colon != ':' || !isdigit((unsigned char)colon[1]) ||
        (!rule->name && strncmp(text, "*:", 2) != 0))
        return NULL;
    char *rest;
    rule->nth = strtoull(colon + 1, &rest, 10);
    rule->onwards = *rest == '+';
    rest += rule->onwards;
    rule->error = *rest == ':' ? (CUresult)strtoul(rest + 1, &rest, 10) : CUDA_ERROR_OUT_OF_MEMORY;
    if (!rule->nth || !rule->error || (*rest && *rest != ','))
        return NULL;
    return rest + (*rest == ',');
}

void da_sim_observe_start(void)
{
    da_sim_observing = da_sim_settings.fail || da_sim_settings.linger || da_sim_settings.counts;
    for (const char *text = da_sim_settings.fail; text && *text;) {
        text = rule_count < LENGTH(rules) ? parse_rule(text, &rules[rule_count]) : NULL;
        if (text)
            rule_count++;
        else
            da_sim_settings_reject(
                "FAIL", da_sim_settings.fail,
                "up to 32 of CALL:NTH[+][:CODE], where CALL is a driver call or *");
    }
}

void da_sim_observe_forked(void)
{
    forked = true;
    for (size_t i = 0; i < da_sim_entry_count; i++)
        da_sim_entry_calls[i] = 0;
}

CUresult da_sim_observe(size_t entry)
{
    /* Relaxed, so that counting hides no race from ThreadSanitizer. */
    atomic_fetch_add_explicit(&da_sim_entry_calls[entry], 1, memory_order_relaxed);
    CUresult error = CUDA_SUCCESS;
    for (struct rule *rule = rules; rule < rules + rule_count; rule++) {
        if (rule->name && strcmp(rule->name, da_sim_entries[entry].name) != 0)
            continue;
        unsigned long long nth =
            atomic_fetch_add_explicit(&rule->seen, 1, memory_order_relaxed) + 1;
        if (!error && (nth == rule->nth || (rule->onwards && nth > rule->nth)))
            error = rule->error;
    }
    return error;
}

void da_sim_linger(size_t entry)
{
    if (da_sim_settings_list_has(da_sim_settings.linger, da_sim_entries[entry].name))
        usleep(1000);
}

atomic_ullong da_sim_spinning_waits, da_sim_pool_growths;

/* The rows of one name are next to each other in the table. */
static void print_counts(FILE *file)
{
    unsigned long long calls = 0;
    fprintf(file, "{\n  \"peakBytes\": %llu", da_sim_peak_bytes);
    for (size_t i = 0; i < da_sim_entry_count; i++) {
        const char *name = da_sim_entries[i].name;
        calls += da_sim_entry_calls[i];
        if (!calls || (i + 1 < da_sim_entry_count && strcmp(name, da_sim_entries[i + 1].name) == 0))
            continue;
        fprintf(file, ",\n  \"%s\": %llu", name, calls);
        calls = 0;
    }
    if (da_sim_pool_growths)
        fprintf(file, ",\n  \"poolGrowths\": %llu", da_sim_pool_growths);
    if (da_sim_spinning_waits)
        fprintf(file, ",\n  \"spinningWaits\": %llu", da_sim_spinning_waits);
    fputs("\n}\n", file);
}

__attribute__((destructor)) static void write_counts(void)
{
    const char *pattern = da_sim_settings.counts;
    const char *pid = pattern ? strstr(pattern, "%p") : NULL;
    if (!pattern || (forked && !pid))
        return;
    char expanded[PATH_MAX + 1];
    if (pid)
        snprintf(expanded, sizeof(expanded), "%.*s%d%s", (int)(pid - pattern), pattern, getpid(),
                 pid + 2);
    const char *path = pid ? expanded : pattern;
    FILE *file = fopen(path, "we");
    if (file)
        print_counts(file);
    if (!file || fclose(file) != 0)
        fprintf(stderr, DA_SIM_SAYS "cannot write %s: %s\n", path, strerror(errno));
}
