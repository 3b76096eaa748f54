/* Choosing the subcommand, and the top-level help. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/message.h"
#include "cli/common/command.h"
#include "cli/common/json.h"
#include "cli/doctor/doctor.h"
#include "cli/run/watcher.h"
#include "process/watcher.h"

static const struct da_command *const commands[] = {
    &da_run_command,    &da_compare_command, &da_top_command,
    &da_replay_command, &da_report_command,  &da_doctor_command,
};

static void print_help(FILE *stream)
{
    fprintf(stream, "usage: devalloc COMMAND [OPTION...]\n"
                    "       devalloc --help | --version\n\n"
                    "Serves an unmodified CUDA program's device memory from a reserved arena.\n\n"
                    "commands:\n");
    for (size_t i = 0; i < DA_COUNT(commands); i++)
        fprintf(stream, "  %-8s %s\n", commands[i]->name, commands[i]->summary);
    fprintf(stream, "\n`devalloc COMMAND --help` lists a command's options.\n");
}

static bool is(const char *word, const char *name)
{
    return strcmp(word, name) == 0;
}

/* `words` leave out the program's name. */
static int dispatch(int count, char **words)
{
    if (count < 1) {
        print_help(stderr);
        return DA_EXIT_USAGE;
    }
    for (size_t i = 0; i < DA_COUNT(commands); i++)
        if (is(words[0], commands[i]->name))
            return da_command_main(commands[i], count, words);
    if (is(words[0], DA_SELF_TEST_WORD))
        return da_self_test_main(count > 1);
    if (is(words[0], DA_WATCHER_WORD) && count >= 2)
        return da_watcher_main(words[1], count > 2);
    if (is(words[0], "help") && count > 1)
        return dispatch(2, (char *[]){words[1], "--help", NULL});
    if (is(words[0], "--help") || is(words[0], "-h") || is(words[0], "help"))
        print_help(stdout);
    else if (is(words[0], "--version"))
        printf("devalloc %s\n", DEVALLOC_VERSION);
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
