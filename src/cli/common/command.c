/* Parsing a subcommand's flags. */
#include "cli/common/command.h"

#include <assert.h>
#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/message.h"
#include "cli/common/help.h"
#include "cli/common/memory.h"

#define MOST_FLAGS 64

/* What getopt_long() returns, beside letters. */
#define FIRST_OPTION 256
#define FIRST_SETTING 512

struct flags {
    struct option table[MOST_FLAGS];
    char letters[2 * MOST_FLAGS];
};

int da_usage_error(const struct da_command *command, const char *format, ...)
{
    char text[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    da_message("%s; see `devalloc %s%s--help`", text, command ? command->name : "",
               command ? " " : "");
    return DA_EXIT_USAGE;
}

size_t da_option_count(const struct da_command *command)
{
    size_t count = 0;
    while (count < DA_MOST_OPTIONS && command->options[count].flag)
        count++;
    return count;
}

const struct da_setting *da_setting_with_flag(const char *flag)
{
    size_t index = 0;
    while (da_setting_at(index) && strcmp(da_setting_at(index)->flag, flag) != 0)
        index++;
    return da_setting_at(index);
}

bool da_setting_show(const struct da_setting *setting, const struct da_settings *settings,
                     char value[PATH_MAX])
{
    struct da_settings defaults;
    char usual[PATH_MAX];
    da_settings_default(&defaults);
    da_setting_text(setting, &defaults, usual, sizeof usual);
    da_setting_text(setting, settings, value, PATH_MAX);
    return strcmp(value, usual) == 0;
}

bool da_is_listed(const char *const *list, const char *word)
{
    while (*list && strcmp(*list, word) != 0)
        list++;
    return *list != NULL;
}

bool da_takes_setting(const struct da_command *command, const struct da_setting *setting)
{
    return !command->settings || da_is_listed(command->settings, setting->flag);
}

static struct flags list_flags(const struct da_command *command)
{
    struct flags flags = {.table = {{"help", no_argument, NULL, 'h'}}};
    struct option *next = flags.table + 1;
    char *letter = stpcpy(flags.letters, command->takes_program ? "+:h" : ":h");
    for (size_t i = 0; i < da_option_count(command); i++) {
        const struct da_option *option = &command->options[i];
        *next++ = (struct option){option->flag, !!option->argument, NULL, FIRST_OPTION + (int)i};
        if (option->letter)
            letter += sprintf(letter, "%c%s", option->letter, option->argument ? ":" : "");
    }
    for (int i = 0; da_setting_at((size_t)i); i++) {
        const struct da_setting *setting = da_setting_at((size_t)i);
        if (da_takes_setting(command, setting))
            *next++ = (struct option){setting->flag, required_argument, NULL, FIRST_SETTING + i};
    }
    assert(next < flags.table + MOST_FLAGS);
    return flags;
}

static bool set_variable(const struct da_setting *setting, const char *value)
{
    static struct da_settings scratch;
    char label[64];
    snprintf(label, sizeof label, "--%s", setting->flag);
    if (!da_settings_set(&scratch, setting, label, value))
        return false;
    /* Removing it first puts it last, where it overrides the same name in another letter case. */
    unsetenv(setting->variable);
    return setenv(setting->variable, value, 1) == 0;
}

static void add_value(struct da_arguments *arguments, size_t option, const char *value)
{
    size_t count = arguments->value_counts[option]++;
    size_t capacity = count;
    arguments->values[option] = da_reach(arguments->values[option], &capacity, count, sizeof value);
    arguments->values[option][count] = arguments->options[option] = value;
}

static bool take_flag(const struct da_command *command, struct da_arguments *arguments, int code,
                      const char *word)
{
    if (code >= FIRST_SETTING)
        return set_variable(da_setting_at((size_t)(code - FIRST_SETTING)), optarg);
    for (size_t i = 0; i < da_option_count(command); i++) {
        if (code == FIRST_OPTION + (int)i || code == command->options[i].letter) {
            add_value(arguments, i, optarg ? optarg : "");
            return true;
        }
    }
    if (code == ':')
        da_usage_error(command, "%s needs a value", word);
    else if (optopt >= FIRST_OPTION)
        da_usage_error(command, "%s takes no value", word);
    else if (optopt)
        da_usage_error(command, "-%c is not an option of %s", optopt, command->name);
    else
        da_usage_error(command, "%s is not an option of %s", word, command->name);
    return false;
}

int da_command_main(const struct da_command *command, int count, char **words)
{
    static struct da_arguments arguments;
    struct flags flags = list_flags(command);
    for (int code; (code = getopt_long(count, words, flags.letters, flags.table, NULL)) != -1;) {
        if (code == 'h') {
            da_print_help(command);
            return EXIT_SUCCESS;
        }
        if (!take_flag(command, &arguments, code, words[optind - 1]))
            return DA_EXIT_USAGE;
    }
    arguments.operands = words + optind;
    arguments.operand_count = count - optind;
    arguments.bad_variables = da_settings_read(&arguments.settings, environ);
    if (arguments.bad_variables && !command->tolerates_bad_variables)
        return DA_EXIT_USAGE;
    return command->main(&arguments);
}
