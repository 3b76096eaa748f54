/* Choosing the subcommand, and the top-level help. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/message.h"
#include "cli/common/command.h"
#include "cli/common/help.h"
#include "cli/common/json.h"
#include "cli/doctor/doctor.h"
#include "cli/run/watcher.h"

static const struct da_command *const commands[] = {
    &da_run_command,    &da_compare_command, &da_top_command,
    &da_replay_command, &da_report_command,  &da_doctor_command,
};

static void print_help(FILE *stream)
{
    fprintf(stream, "usage: devalloc COMMAND [OPTION...]\n"
                    "       devalloc --help | --version\n\n"
                    "Pools an unmodified CUDA program's device memory, and shows what holds it.\n\n"
                    "commands:\n");
    for (size_t i = 0; i < DA_COUNT(commands); i++)
        fprintf(stream, "  %-8s %s\n", commands[i]->name, commands[i]->summary);
    fprintf(stream, "\n`devalloc COMMAND --help` lists a command's options.\n");
}

static bool is(const char *word, const char *name)
{
    return strcmp(word, name) == 0;
}

static const struct da_command *command_named(const char *name)
{
    for (size_t i = 0; i < DA_COUNT(commands); i++)
        if (is(name, commands[i]->name))
            return commands[i];
    return NULL;
}

/* `words` leave out the program's name. */
static int dispatch(int count, char **words)
{
    if (count < 1) {
        print_help(stderr);
        return DA_EXIT_USAGE;
    }
    if (command_named(words[0]))
        return da_command_main(command_named(words[0]), count, words);
    if (is(words[0], DA_SELF_TEST_WORD))
        return da_self_test_main(count > 1);
    if (is(words[0], DA_WATCHER_WORD) && count == 2)
        return da_watcher_main(words[1]);
    if (is(words[0], "help") && count > 1)
        return dispatch(2, (char *[]){words[1], "--help", NULL});
    if (is(words[0], "--help") || is(words[0], "-h") || is(words[0], "help"))
        print_help(stdout);
    else if (is(words[0], "--version"))
        printf("devalloc %s\n", DEVALLOC_VERSION);
    else if (is(words[0], DA_MAN_PAGE_WORD))
        da_print_man_page(commands, DA_COUNT(commands));
    else if (is(words[0], DA_FLAGS_WORD) && count == 2 && command_named(words[1]))
        da_print_flags(command_named(words[1]));
    else
        return da_usage_error(NULL, "%.200s is not a command", words[0]);
    return EXIT_SUCCESS;
}

int main(int count, char **words)
{
    da_json_start();
    int status = dispatch(count - 1, words + 1);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    da_message("cannot write to standard output: %s", strerror(errno));
    return EXIT_FAILURE;
}
