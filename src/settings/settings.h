/* The DEVALLOC_ settings: one table, from which parsing, help text and flags all come. */
#pragma once

#include <limits.h>
#include <string.h>

#include "base/compiler.h"
#include "base/kind.h"
#include "settings/amount.h"

/* The strategy that is no heap: the driver serves everything. */
#define DA_NATIVE "native"

enum da_backing_kind {
    DA_BACKING_REGIONS,
    DA_BACKING_VMM
};

enum da_free_mode {
    DA_FREE_WAIT,
    DA_FREE_DEFERRED,
    DA_FREE_IMMEDIATE
};

enum da_keep_mode {
    DA_KEEP_AUTO,
    DA_KEEP_ALL,
    DA_KEEP_SIZE
};

enum da_stats_target {
    DA_STATS_STDERR,
    DA_STATS_OFF,
    DA_STATS_FILE
};

enum da_check {
    DA_CHECK_LEAKS = 1,
    DA_CHECK_POISON = 2,
    DA_CHECK_GUARD = 4
};

struct da_settings {
    const char *strategy; /* a heap's own spelling, or DA_NATIVE; static */
    struct da_amount arena_size;
    bool arena_grow;
    bool monitor;
    struct da_amount limit;
    struct da_amount budget;
    struct da_amount overhead; /* unset allows none */
    enum da_keep_mode keep;
    struct da_amount keep_size; /* with DA_KEEP_SIZE; unset keeps nothing */
    unsigned pooled;            /* a bit for each enum da_kind */
    enum da_backing_kind backing;
    enum da_free_mode free;
    enum da_stats_target stats;
    char stats_path[PATH_MAX];   /* paths are not yet expanded */
    char trace_path[PATH_MAX];   /* empty for no trace */
    char profile_path[PATH_MAX]; /* empty for no profile */
    unsigned checks;             /* of enum da_check */
};

/* Whether an arena serves this kind. */
static inline bool da_kind_is_pooled(const struct da_settings *settings, enum da_kind kind)
{
    return settings->pooled & 1U << kind && strcmp(settings->strategy, DA_NATIVE) != 0;
}

/* Whether the driver serves this kind, while it is counted and traced as if an arena did. */
static inline bool da_kind_is_native(const struct da_settings *settings, enum da_kind kind)
{
    return kind < DA_POOLED_KINDS && (kind == DA_KIND_DEVICE || settings->pooled & 1U << kind) &&
           !da_kind_is_pooled(settings, kind);
}

/* How a setting's text is read, and the type of the member that it sets. */
enum da_setting_form {
    DA_WORD,      /* an enum, in the order of the words */
    DA_NAME,      /* a pointer to the word itself */
    DA_SWITCH,    /* a bool, on by default */
    DA_SIZE,      /* a struct da_amount */
    DA_PATH,      /* PATH_MAX characters */
    DA_LIST,      /* an unsigned with a bit for each word */
    DA_FULL_LIST, /* the same, never empty: the first word is the default */
    DA_OVERHEAD_FORM,
    DA_KEEP_FORM,
    DA_STATS_FORM
};

struct da_setting {
    const char *variable; /* DEVALLOC_ARENA_SIZE */
    const char *flag;     /* arena-size */
    const char *argument; /* SIZE */
    const char *help;
    const char *(*choice)(size_t index); /* the valid words, default first; may be NULL */
    const char *other;                   /* what else is valid, in words; may be NULL */
    enum da_setting_form form;
    size_t offset; /* in struct da_settings */
};

/* Setting number `index`, or NULL past the last. */
const struct da_setting *da_setting_at(size_t index);

void da_settings_default(struct da_settings *settings);

/*
 * Takes a value as people type it; an empty one is the default. A bad value leaves the default and
 * returns false, after one line on stderr with `label`, the value and what is valid.
 */
bool da_settings_set(struct da_settings *settings, const struct da_setting *setting,
                     const char *label, const char *value);

/* The defaults, then every DEVALLOC_ variable. Returns how many it had to complain about. */
unsigned da_settings_read(struct da_settings *settings, char *const *environment);

/* Text that reads back as the same value, or "unset". */
void da_setting_text(const struct da_setting *setting, const struct da_settings *settings,
                     char *text, size_t size);
/* Everything that is valid for a setting, as a phrase. */
void da_setting_describe(const struct da_setting *setting, char *text, size_t size);

/* A kind's word in DEVALLOC_POOL. NULL past the last. */
const char *da_pool_name(size_t kind);
