#include "settings/settings.h"

#include <stdio.h>
#include <string.h>

#include <devalloc/heap.h>

#include "base/message.h"
#include "base/name.h"
#include "settings/path.h"

#define PREFIX "DEVALLOC_"
#define SIMULATOR_PREFIX PREFIX "SIM_"
#define SPACES " \t\r\n"
#define A_SIZE "a size such as 1048576, 512M, 1.5 GiB or 25%"
#define A_PATH "a path, which may hold %p, %h, %r and %%"
#define LONGEST_QUOTE 200

typedef const char *choice_function(size_t index);

/* Defines a choice_function over a fixed list of words. */
#define CHOICES(function, ...)                                                                     \
    static const char *function(size_t index)                                                      \
    {                                                                                              \
        static const char *const words[] = {__VA_ARGS__};                                          \
        return index < DA_COUNT(words) ? words[index] : NULL;                                      \
    }

/* Each in the order of its enum. */
CHOICES(backings, "regions", "vmm")
CHOICES(free_modes, "wait", "deferred", "immediate")
CHOICES(keep_modes, "auto", "all")
CHOICES(stats_targets, "stderr", "off")
CHOICES(checks, "leaks", "poison", "guard")
CHOICES(switches, "on", "off")
CHOICES(yeses, "on", "1", "true", "yes")
CHOICES(noes, "off", "0", "false", "no", "none")

static const char *strategies(size_t index)
{
    const char *name = devalloc_heap_strategy_name(index);
    return !name && devalloc_heap_strategy_name(index - 1) ? DA_NATIVE : name;
}

static const char *poolable_kinds(size_t index)
{
    return index < DA_POOLED_KINDS ? da_kind_name(index) : NULL;
}

/* -1 when the text is none of the words. */
static int find_choice(choice_function *choice, const char *text, size_t length)
{
    for (int i = 0; choice((size_t)i); i++)
        if (da_name_matches(choice((size_t)i), text, length))
            return i;
    return -1;
}

/* An empty value is the default, which comes first. A bad one leaves the default. */
static bool choose(choice_function *choice, const char *text, size_t length, unsigned *index)
{
    int found = find_choice(choice, text, length);
    *index = found < 0 ? 0 : (unsigned)found;
    return found >= 0 || !length;
}

static bool is_yes(const char *text, size_t length)
{
    return find_choice(yeses, text, length) >= 0;
}

static bool is_no(const char *text, size_t length)
{
    return find_choice(noes, text, length) >= 0;
}

static bool read_amount(struct da_amount *amount, const char *text, size_t length)
{
    *amount = (struct da_amount){0};
    return !length || da_amount_parse(amount, text, length);
}

static bool read_path(char path[PATH_MAX], const char *text, size_t length)
{
    char expanded[PATH_MAX];
    snprintf(path, PATH_MAX, "%.*s", (int)da_min(length, PATH_MAX), text);
    if (length < PATH_MAX && da_path_expand(path, expanded, sizeof expanded))
        return true;
    path[0] = '\0';
    return false;
}

static bool parse_strategy(struct da_settings *settings, const char *text, size_t length)
{
    unsigned index;
    bool valid = choose(strategies, text, length, &index);
    settings->strategy = strategies(index);
    return valid;
}

static bool parse_arena_size(struct da_settings *settings, const char *text, size_t length)
{
    return read_amount(&settings->arena_size, text, length);
}

static bool parse_arena_grow(struct da_settings *settings, const char *text, size_t length)
{
    settings->arena_grow = !is_no(text, length);
    return !length || !settings->arena_grow || is_yes(text, length);
}

static bool parse_limit(struct da_settings *settings, const char *text, size_t length)
{
    return read_amount(&settings->limit, text, length);
}

static bool parse_backing(struct da_settings *settings, const char *text, size_t length)
{
    unsigned index;
    bool valid = choose(backings, text, length, &index);
    settings->backing = (enum da_backing_kind)index;
    return valid;
}

static bool parse_free(struct da_settings *settings, const char *text, size_t length)
{
    unsigned index;
    bool valid = choose(free_modes, text, length, &index);
    settings->free = (enum da_free_mode)index;
    return valid;
}

static bool parse_stats(struct da_settings *settings, const char *text, size_t length)
{
    settings->stats = is_no(text, length) ? DA_STATS_OFF : DA_STATS_STDERR;
    settings->stats_path[0] = '\0';
    if (!length || is_yes(text, length) || is_no(text, length) ||
        find_choice(stats_targets, text, length) >= 0)
        return true;
    /* The program's stdout is not ours to write to, and nobody means a file of that name. */
    if (da_name_matches("stdout", text, length) || !read_path(settings->stats_path, text, length))
        return false;
    settings->stats = DA_STATS_FILE;
    return true;
}

static bool read_optional_path(char path[PATH_MAX], const char *text, size_t length)
{
    path[0] = '\0';
    if (is_yes(text, length) || da_name_matches("stdout", text, length))
        return false;
    return is_no(text, length) || read_path(path, text, length);
}

static bool parse_trace(struct da_settings *settings, const char *text, size_t length)
{
    return read_optional_path(settings->trace_path, text, length);
}

static bool parse_profile(struct da_settings *settings, const char *text, size_t length)
{
    return read_optional_path(settings->profile_path, text, length);
}

/* Sets a bit for each word of a list. An empty or a bad list leaves `bits` as it is. */
static bool choose_several(choice_function *choice, const char *text, size_t length, unsigned *bits)
{
    unsigned chosen = 0;
    for (size_t start = 0, end = 0; start < length; start = ++end) {
        while (end < length && !strchr(",;:+" SPACES, text[end]))
            end++;
        int index = find_choice(choice, text + start, end - start);
        if (index >= 0)
            chosen |= 1U << index;
        else if (end > start)
            return false;
    }
    if (chosen)
        *bits = chosen;
    return true;
}

static bool parse_checks(struct da_settings *settings, const char *text, size_t length)
{
    settings->checks = 0;
    return is_no(text, length) || choose_several(checks, text, length, &settings->checks);
}

static bool parse_pool(struct da_settings *settings, const char *text, size_t length)
{
    settings->pooled = 1U << DA_KIND_DEVICE;
    return choose_several(poolable_kinds, text, length, &settings->pooled);
}

/* The one size that may be nothing: "0", "0M", "0%" or "none". */
static bool is_nothing(const char *text, size_t length)
{
    char one[16];
    struct da_amount unit;
    if (is_no(text, length))
        return true;
    snprintf(one, sizeof one, "1%.*s", (int)da_min(length, sizeof one) - 1, text + 1);
    return length < sizeof one && *text == '0' && !strpbrk(one + 1, "123456789") &&
           da_amount_parse(&unit, one, length);
}

static bool parse_keep(struct da_settings *settings, const char *text, size_t length)
{
    unsigned index;
    bool is_word = choose(keep_modes, text, length, &index);
    settings->keep = (enum da_keep_mode)index;
    settings->keep_size = (struct da_amount){0};
    if (is_word)
        return true;
    if (!is_nothing(text, length) && !read_amount(&settings->keep_size, text, length))
        return false;
    settings->keep = DA_KEEP_SIZE;
    return true;
}

static void append(char *text, size_t size, const char *separator, const char *word)
{
    size_t length = strlen(text);
    snprintf(text + length, size - length, "%s%s", length ? separator : "", word);
}

static void show_strategy(const struct da_settings *settings, char *text, size_t size)
{
    snprintf(text, size, "%s", settings->strategy);
}

static void show_arena_size(const struct da_settings *settings, char *text, size_t size)
{
    da_amount_show(settings->arena_size, text, size);
}

static void show_arena_grow(const struct da_settings *settings, char *text, size_t size)
{
    snprintf(text, size, "%s", switches(!settings->arena_grow));
}

static void show_limit(const struct da_settings *settings, char *text, size_t size)
{
    da_amount_show(settings->limit, text, size);
}

static void show_backing(const struct da_settings *settings, char *text, size_t size)
{
    snprintf(text, size, "%s", backings(settings->backing));
}

static void show_free(const struct da_settings *settings, char *text, size_t size)
{
    snprintf(text, size, "%s", free_modes(settings->free));
}

static void show_stats(const struct da_settings *settings, char *text, size_t size)
{
    bool file = settings->stats == DA_STATS_FILE;
    snprintf(text, size, "%s", file ? settings->stats_path : stats_targets(settings->stats));
}

static void show_trace(const struct da_settings *settings, char *text, size_t size)
{
    snprintf(text, size, "%s", *settings->trace_path ? settings->trace_path : "unset");
}

static void show_profile(const struct da_settings *settings, char *text, size_t size)
{
    snprintf(text, size, "%s", *settings->profile_path ? settings->profile_path : "unset");
}

static void show_several(choice_function *choice, unsigned bits, char *text, size_t size)
{
    snprintf(text, size, "%s", bits ? "" : "unset");
    for (size_t i = 0; choice(i); i++)
        if (bits & 1U << i)
            append(text, size, ",", choice(i));
}

static void show_checks(const struct da_settings *settings, char *text, size_t size)
{
    show_several(checks, settings->checks, text, size);
}

static void show_pool(const struct da_settings *settings, char *text, size_t size)
{
    show_several(poolable_kinds, settings->pooled, text, size);
}

static void show_keep(const struct da_settings *settings, char *text, size_t size)
{
    if (settings->keep != DA_KEEP_SIZE)
        snprintf(text, size, "%s", keep_modes(settings->keep));
    else if (settings->keep_size.bytes || settings->keep_size.millionths)
        da_amount_show(settings->keep_size, text, size);
    else
        snprintf(text, size, "0");
}

static const struct da_setting table[] = {
    {PREFIX "STRATEGY", "strategy", "NAME", "the allocator; native leaves everything to the driver",
     strategies, NULL, parse_strategy, show_strategy},
    {PREFIX "ARENA_SIZE", "arena-size", "SIZE",
     "reserve this much at the first allocation, in one piece, and keep it", NULL, A_SIZE,
     parse_arena_size, show_arena_size},
    {PREFIX "ARENA_GROW", "arena-grow", "on|off",
     "off makes one reservation only; full then means out of memory", switches, NULL,
     parse_arena_grow, show_arena_grow},
    {PREFIX "LIMIT", "limit", "SIZE", "the most that each process may hold on each device", NULL,
     A_SIZE, parse_limit, show_limit},
    {PREFIX "KEEP", "keep", "AMOUNT", "how much idle memory a free leaves with each arena",
     keep_modes, "or " A_SIZE, parse_keep, show_keep},
    {PREFIX "POOL", "pool", "LIST", "the kinds of memory to pool", poolable_kinds,
     "or several, with commas", parse_pool, show_pool},
    {PREFIX "BACKING", "backing", "KIND", "how the arena takes memory from the driver", backings,
     NULL, parse_backing, show_backing},
    {PREFIX "FREE", "free", "MODE", "how a free is ordered after the device's work", free_modes,
     NULL, parse_free, show_free},
    {PREFIX "STATS", "stats", "WHERE", "where statistics go at exit; JSON if a path ends in .json",
     stats_targets, "or " A_PATH, parse_stats, show_stats},
    {PREFIX "TRACE", "trace", "PATH", "record every allocation and free in this CSV file", NULL,
     A_PATH, parse_trace, show_trace},
    {PREFIX "PROFILE", "profile", "PATH",
     "write the call stacks that held memory at the peak to this file", NULL, A_PATH, parse_profile,
     show_profile},
    {PREFIX "CHECK", "check", "LIST", "look for the program's memory bugs", checks,
     "or several, with commas", parse_checks, show_checks},
};

const struct da_setting *da_setting_at(size_t index)
{
    return index < DA_COUNT(table) ? &table[index] : NULL;
}

void da_setting_describe(const struct da_setting *setting, char *text, size_t size)
{
    text[0] = '\0';
    for (size_t i = 0; setting->choice && setting->choice(i); i++)
        append(text, size, ", ", setting->choice(i));
    if (setting->other)
        append(text, size, ", ", setting->other);
}

void da_settings_default(struct da_settings *settings)
{
    memset(settings, 0, sizeof *settings);
    for (size_t i = 0; i < DA_COUNT(table); i++)
        table[i].parse(settings, "", 0);
}

/* Drops outer spaces, and the quotes that an env file passes on as they are. */
static const char *trim(const char *text, size_t *length)
{
    text += strspn(text, SPACES);
    *length = strlen(text);
    while (*length && strchr(SPACES, text[*length - 1]))
        --*length;
    if (*length < 2 || !strchr("\"'", *text) || text[*length - 1] != *text)
        return text;
    *length -= 2;
    return text + 1;
}

bool da_settings_set(struct da_settings *settings, const struct da_setting *setting,
                     const char *label, const char *value)
{
    size_t length;
    value = trim(value, &length);
    if (setting->parse(settings, value, length))
        return true;
    char valid[400];
    da_setting_describe(setting, valid, sizeof valid);
    da_message("%s=%.*s is not valid; use %s", label, (int)da_min(length, LONGEST_QUOTE), value,
               valid);
    return false;
}

static bool starts_with(const char *entry, const char *prefix)
{
    return da_name_matches(prefix, entry, strlen(prefix));
}

static bool read_variable(struct da_settings *settings, const char *entry)
{
    size_t name_length = strcspn(entry, "=");
    const char *value = entry + name_length + (entry[name_length] == '=');
    char names[400] = "";
    for (size_t i = 0; i < DA_COUNT(table); i++) {
        if (da_name_matches(table[i].variable, entry, name_length))
            return da_settings_set(settings, &table[i], table[i].variable, value);
        append(names, sizeof names, ", ", table[i].variable);
    }
    if (!value[strspn(value, SPACES)])
        return true;
    da_message("%.*s is not a setting; there are %s", LONGEST_QUOTE, entry, names);
    return false;
}

unsigned da_settings_read(struct da_settings *settings, char *const *environment)
{
    unsigned complaints = 0;
    da_settings_default(settings);
    for (; environment && *environment; environment++)
        if (starts_with(*environment, PREFIX) && !starts_with(*environment, SIMULATOR_PREFIX))
            complaints += !read_variable(settings, *environment);
    return complaints;
}
