/* The table of settings, and reading and writing each form of value. */
#include "settings/settings.h"

#include <stdio.h>
#include <string.h>

#include <devalloc/heap.h>

#include "base/message.h"
#include "base/text.h"
#include "settings/path.h"

#define PREFIX "DEVALLOC_"
#define SIMULATOR_PREFIX PREFIX "SIM_"
#define SPACES " \t\r\n"
#define A_SIZE "a size such as 1048576, 512M, 1.5 GiB or 25%"
#define A_PATH "a path, which may hold %p, %h, %r and %%"
#define LONGEST_QUOTE 200
#define USUAL_OVERHEAD 62500 /* millionths: 1/16 */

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

const char *da_pool_name(size_t kind)
{
    return kind < DA_POOLED_KINDS           ? da_kind_name(kind)
           : kind == DA_KIND_STREAM_ORDERED ? "stream-ordered"
                                            : NULL;
}

/* -1 when the text is none of the words. */
static int find_choice(choice_function *choice, const char *text, size_t length)
{
    for (int i = 0; choice((size_t)i); i++)
        if (da_name_matches(choice((size_t)i), text, length))
            return i;
    return -1;
}

static bool is_yes(const char *text, size_t length)
{
    return find_choice(yeses, text, length) >= 0;
}

static bool is_no(const char *text, size_t length)
{
    return find_choice(noes, text, length) >= 0;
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

/*
 * Whether a size means nothing: "0", "0M", "0%" or "none". The unit is tested by reading it with a
 * 1.
 */
static bool is_nothing(const char *text, size_t length)
{
    char one[16];
    struct da_amount unit;
    if (!length || is_no(text, length))
        return length;
    snprintf(one, sizeof one, "1%.*s", (int)da_min(length, sizeof one) - 1, text + 1);
    return length < sizeof one && *text == '0' && !strpbrk(one + 1, "123456789") &&
           da_amount_parse(&unit, one, length);
}

static void append(char *text, size_t size, const char *separator, const char *word)
{
    size_t length = strlen(text);
    snprintf(text + length, size - length, "%s%s", length ? separator : "", word);
}

static bool parse_keep(struct da_settings *settings, const char *text, size_t length)
{
    int word = length ? find_choice(keep_modes, text, length) : DA_KEEP_AUTO;
    settings->keep_size = (struct da_amount){0};
    bool is_size = word < 0 && (is_nothing(text, length) ||
                                da_amount_parse(&settings->keep_size, text, length));
    settings->keep = is_size ? DA_KEEP_SIZE : word < 0 ? DA_KEEP_AUTO : (enum da_keep_mode)word;
    return word >= 0 || is_size;
}

/*
 * Sets one setting. An empty value gives the default. So does a bad one, and then this returns
 * false.
 */
static bool parse(struct da_settings *settings, const struct da_setting *setting, const char *text,
                  size_t length)
{
    void *value = (char *)settings + setting->offset;
    int word = length && setting->choice ? find_choice(setting->choice, text, length) : 0;
    switch (setting->form) {
    case DA_WORD:
        *(unsigned *)value = word < 0 ? 0 : (unsigned)word;
        return word >= 0;
    case DA_NAME:
        *(const char **)value = setting->choice(word < 0 ? 0 : (size_t)word);
        return word >= 0;
    case DA_SWITCH:
        *(bool *)value = !is_no(text, length);
        return !length || is_no(text, length) || is_yes(text, length);
    case DA_SIZE:
        *(struct da_amount *)value = (struct da_amount){0};
        return !length || da_amount_parse(value, text, length);
    case DA_PATH:
        *(char *)value = '\0';
        return !is_yes(text, length) && !da_name_matches("stdout", text, length) &&
               (is_no(text, length) || read_path(value, text, length));
    case DA_LIST:
        *(unsigned *)value = 0;
        return is_no(text, length) || choose_several(setting->choice, text, length, value);
    case DA_FULL_LIST:
        *(unsigned *)value = 1;
        return choose_several(setting->choice, text, length, value);
    case DA_OVERHEAD_FORM:
        *(struct da_amount *)value =
            (struct da_amount){.millionths = is_nothing(text, length) ? 0 : USUAL_OVERHEAD};
        return !length || is_nothing(text, length) || da_amount_parse(value, text, length);
    case DA_KEEP_FORM:
        return parse_keep(settings, text, length);
    case DA_STATS_FORM:
        return parse_stats(settings, text, length);
    }
    return false;
}

static void show_size_or_zero(struct da_amount amount, char *text, size_t size)
{
    if (amount.bytes || amount.millionths)
        da_amount_show(amount, text, size);
    else
        append(text, size, "", "0");
}

void da_setting_text(const struct da_setting *setting, const struct da_settings *settings,
                     char *text, size_t size)
{
    const void *value = (const char *)settings + setting->offset;
    text[0] = '\0';
    switch (setting->form) {
    case DA_WORD:
        append(text, size, "", setting->choice(*(const unsigned *)value));
        break;
    case DA_NAME:
        append(text, size, "", *(const char *const *)value);
        break;
    case DA_SWITCH:
        append(text, size, "", switches(!*(const bool *)value));
        break;
    case DA_SIZE:
        da_amount_show(*(const struct da_amount *)value, text, size);
        break;
    case DA_PATH:
        append(text, size, "", value);
        break;
    case DA_LIST:
    case DA_FULL_LIST:
        for (size_t i = 0; setting->choice(i); i++)
            if (*(const unsigned *)value & 1U << i)
                append(text, size, ",", setting->choice(i));
        break;
    case DA_OVERHEAD_FORM:
        show_size_or_zero(settings->overhead, text, size);
        break;
    case DA_KEEP_FORM:
        if (settings->keep == DA_KEEP_SIZE)
            show_size_or_zero(settings->keep_size, text, size);
        else
            append(text, size, "", keep_modes(settings->keep));
        break;
    case DA_STATS_FORM:
        append(text, size, "",
               settings->stats == DA_STATS_FILE ? settings->stats_path
                                                : stats_targets(settings->stats));
        break;
    }
    if (!*text)
        append(text, size, "", "unset");
}

#define AT(member) offsetof(struct da_settings, member)

static const struct da_setting table[] = {
    {PREFIX "STRATEGY", "strategy", "NAME", "the allocator; native leaves everything to the driver",
     strategies, NULL, DA_NAME, AT(strategy)},
    {PREFIX "ARENA_SIZE", "arena-size", "SIZE",
     "reserve this much at the first allocation, in one piece, and keep it", NULL, A_SIZE, DA_SIZE,
     AT(arena_size)},
    {PREFIX "ARENA_GROW", "arena-grow", "on|off",
     "off makes one reservation only; full then means out of memory", switches, NULL, DA_SWITCH,
     AT(arena_grow)},
    {PREFIX "LIMIT", "limit", "SIZE",
     "the most cudaMalloc memory that each process may hold on each device", NULL, A_SIZE, DA_SIZE,
     AT(limit)},
    {PREFIX "BUDGET", "budget", "SIZE",
     "the most memory, of every kind, that each process may hold on each device", NULL, A_SIZE,
     DA_SIZE, AT(budget)},
    {PREFIX "OVERHEAD", "overhead", "SIZE",
     "the most device memory to need beyond what the driver would; by default 6.25%", NULL,
     A_SIZE ", or 0", DA_OVERHEAD_FORM, AT(overhead)},
    {PREFIX "KEEP", "keep", "AMOUNT", "how much idle memory a free leaves with each arena",
     keep_modes, "or " A_SIZE, DA_KEEP_FORM, AT(keep)},
    {PREFIX "POOL", "pool", "LIST", "the kinds of memory to pool; by default device", da_pool_name,
     "or several, with commas", DA_FULL_LIST, AT(pooled)},
    {PREFIX "BACKING", "backing", "KIND",
     "take ordinary allocations from the driver, or map memory into one range on demand", backings,
     NULL, DA_WORD, AT(backing)},
    {PREFIX "FREE", "free", "MODE",
     "whether a free waits for the device as CUDA's does, returns at once and keeps the block "
     "until the device has finished, or leaves the order to the program",
     free_modes, NULL, DA_WORD, AT(free)},
    {PREFIX "STATS", "stats", "WHERE", "where statistics go at exit; JSON if a path ends in .json",
     stats_targets, "or " A_PATH, DA_STATS_FORM, AT(stats)},
    {PREFIX "TRACE", "trace", "PATH", "record every allocation and free in this CSV file", NULL,
     A_PATH, DA_PATH, AT(trace_path)},
    {PREFIX "PROFILE", "profile", "PATH",
     "record which call stacks hold memory; for pprof if the path ends in .pprof", NULL, A_PATH,
     DA_PATH, AT(profile_path)},
    {PREFIX "CHECK", "check", "LIST", "look for the program's memory bugs", checks,
     "or several, with commas", DA_LIST, AT(checks)},
    {PREFIX "MONITOR", "monitor", "on|off",
     "off makes no shared counters and no watcher, as a checkpoint needs", switches, NULL,
     DA_SWITCH, AT(monitor)},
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
        parse(settings, &table[i], "", 0);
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
    if (parse(settings, setting, value, length))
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
