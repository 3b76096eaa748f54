/* Describing the commands and the settings: as help, in roff, and as a list for the shell. */
#include "cli/common/help.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/common/memory.h"

#define HELP_WIDTH 80
#define HELP_INDENT 24

static const struct da_option help_option = {"help", 'h', NULL, "show this help"};

/* What a setting does, and then its valid values. The caller frees it. */
static char *help_for(const struct da_setting *setting)
{
    char valid[400];
    da_setting_describe(setting, valid, sizeof valid);
    return da_format("%s (%s)", setting->help, valid);
}

void da_print_wrapped(const char *text, int column, int indent)
{
    while (*text) {
        int length = (int)strcspn(text, " ");
        if (column > indent && column + 1 + length > HELP_WIDTH)
            column = printf("\n") - 1;
        column += printf("%*s%.*s", column <= indent ? indent - column : 1, "", length, text);
        text += length + (text[length] == ' ');
    }
    printf("\n");
}

static void print_option(const struct da_option *option)
{
    int column = option->letter ? printf("  -%c, ", option->letter) : printf("  ");
    column += printf("--%s %s", option->flag, option->argument ? option->argument : "");
    da_print_wrapped(option->help, column, HELP_INDENT);
}

void da_print_help(const struct da_command *command)
{
    printf("usage: devalloc %s %s\n\n", command->name, command->usage);
    da_print_wrapped(command->details, 0, 0);
    printf("\noptions:\n");
    for (size_t i = 0; i < da_option_count(command); i++)
        print_option(&command->options[i]);
    print_option(&help_option);
    if (!command->settings || *command->settings)
        printf("\nsettings (each overrides its variable, as --limit does DEVALLOC_LIMIT):\n");
    for (size_t i = 0; da_setting_at(i); i++) {
        const struct da_setting *setting = da_setting_at(i);
        char *help = help_for(setting);
        if (da_takes_setting(command, setting))
            print_option(&(struct da_option){setting->flag, 0, setting->argument, help});
        free(help);
    }
}

/*
 * Prints text in roff, between two pieces of markup. `\&` keeps a leading dot from being a macro.
 */
static void print_roff(const char *before, const char *text, const char *after)
{
    printf("%s\\&", before);
    for (; *text; text++)
        printf(*text == '-' || *text == '\\' ? "\\%c" : "%c", *text == '\\' ? 'e' : *text);
    printf("%s", after);
}

/* `variable` is NULL for an option that is no setting. */
static void print_roff_option(const struct da_option *option, const char *variable)
{
    printf(".TP\n");
    if (option->letter)
        printf("\\fB\\-%c\\fR, ", option->letter);
    print_roff("\\fB\\-\\-", option->flag, "\\fR");
    if (option->argument)
        print_roff(" \\fI", option->argument, "\\fR");
    if (variable)
        print_roff(", \\fB", variable, "\\fR");
    printf("\n%c", toupper((unsigned char)*option->help));
    print_roff("", option->help + 1, ".\n");
}

static void print_roff_usage(const struct da_command *command)
{
    print_roff("\\fBdevalloc ", command->name, "\\fR ");
    print_roff("", command->usage, "\n");
}

static void print_roff_command(const struct da_command *command)
{
    print_roff(".SS ", command->name, "\n");
    print_roff("", command->details, "\n");
    for (size_t i = 0; i < da_option_count(command); i++)
        print_roff_option(&command->options[i], NULL);
    if (!command->settings)
        printf(".PP\nIt also takes every setting.\n");
    else if (*command->settings)
        printf(".PP\nIt also takes these settings:\n");
    for (const char *const *flag = command->settings; flag && *flag; flag++)
        print_roff("\\fB\\-\\-", *flag, flag[1] ? "\\fR,\n" : "\\fR.\n");
}

static void print_roff_settings(void)
{
    for (size_t i = 0; da_setting_at(i); i++) {
        const struct da_setting *setting = da_setting_at(i);
        char *help = help_for(setting);
        print_roff_option(&(struct da_option){setting->flag, 0, setting->argument, help},
                          setting->variable);
        free(help);
    }
}

void da_print_man_page(const struct da_command *const *commands, size_t count)
{
    printf(".TH DEVALLOC 1 \"\" \"devalloc %s\" \"User Commands\"\n", DEVALLOC_VERSION);
    for (char line[1024]; fgets(line, sizeof line, stdin);) {
        bool is_synopsis = strcmp(line, "@SYNOPSIS@\n") == 0;
        if (is_synopsis || strcmp(line, "@COMMANDS@\n") == 0)
            for (size_t i = 0; i < count; i++)
                (is_synopsis ? print_roff_usage : print_roff_command)(commands[i]);
        else if (strcmp(line, "@SETTINGS@\n") == 0)
            print_roff_settings();
        else
            fputs(line, stdout);
    }
}

static const char *what_follows(const struct da_option *option)
{
    static const char *const files[] = {"PATH", "FILE", "WHERE", NULL};
    return !option->argument ? "nothing" : da_is_listed(files, option->argument) ? "file" : "value";
}

/* An option that is named like a setting, as replay's --strategy is, takes that setting's words. */
static void print_flag(const struct da_option *option)
{
    const struct da_setting *setting = da_setting_with_flag(option->flag);
    if (option->letter)
        printf("-%c %s\n", option->letter, what_follows(option));
    printf("--%s %s", option->flag, what_follows(option));
    for (size_t i = 0; setting && setting->choice && setting->choice(i); i++)
        printf(" %s", setting->choice(i));
    printf("\n");
}

void da_print_flags(const struct da_command *command)
{
    for (size_t i = 0; i < da_option_count(command); i++)
        print_flag(&command->options[i]);
    print_flag(&help_option);
    for (size_t i = 0; da_setting_at(i); i++) {
        const struct da_setting *setting = da_setting_at(i);
        if (da_takes_setting(command, setting))
            print_flag(&(struct da_option){setting->flag, 0, setting->argument, NULL});
    }
}
