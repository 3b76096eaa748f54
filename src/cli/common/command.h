/* What a subcommand is: its options, its help and its main function. */
#pragma once

#include "settings/settings.h"

#define DA_EXIT_USAGE 2
#define DA_MOST_OPTIONS 16

struct da_option {
    const char *flag;
    char letter;          /* 0 for none */
    const char *argument; /* NULL for a switch; the shell completes a PATH or a FILE */
    const char *help;
};

struct da_arguments {
    /* By position in the command's options: the value, "" for a switch, or NULL. */
    const char *options[DA_MOST_OPTIONS];
    /* Every value, for an option that can be repeated. `options` has the last. */
    const char **values[DA_MOST_OPTIONS];
    size_t value_counts[DA_MOST_OPTIONS];
    struct da_settings settings; /* the environment's, then the flags' */
    char **operands;             /* ends with NULL */
    int operand_count;
    unsigned bad_variables;
};

struct da_command {
    const char *name;
    const char *usage;
    const char *summary;
    const char *details;
    struct da_option options[DA_MOST_OPTIONS];
    /* the flags of the settings that it takes, to a NULL; NULL for all */
    const char *const *settings;
    bool takes_program; /* the first operand ends the options */
    bool tolerates_bad_variables;
    int (*main)(struct da_arguments *arguments);
};

extern const struct da_command da_run_command;
extern const struct da_command da_compare_command;
extern const struct da_command da_replay_command;
extern const struct da_command da_report_command;
extern const struct da_command da_doctor_command;
extern const struct da_command da_top_command;

/* `words` start with the command's name. A setting's flag also sets its variable. */
int da_command_main(const struct da_command *command, int count, char **words);

size_t da_option_count(const struct da_command *command);
bool da_takes_setting(const struct da_command *command, const struct da_setting *setting);

/* The setting with this flag, or NULL. */
const struct da_setting *da_setting_with_flag(const char *flag);

/* Puts a setting's value in `value`, and returns whether that is the default. */
bool da_setting_show(const struct da_setting *setting, const struct da_settings *settings,
                     char value[PATH_MAX]);

/* `list` ends with NULL. */
bool da_is_listed(const char *const *list, const char *word);

/* Says what is wrong and where the help is. Returns DA_EXIT_USAGE. */
int da_usage_error(const struct da_command *command, const char *format, ...) DA_PRINTF(2, 3);
