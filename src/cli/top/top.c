/* `devalloc top`: its arguments, and the loop that redraws. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/lock.h"
#include "base/message.h"
#include "cli/common/command.h"
#include "cli/common/memory.h"
#include "cli/top/keyboard.h"
#include "cli/top/survey.h"

/* A rate takes two surveys, so even the first picture comes after a while. */
#define FIRST_MICROSECONDS 250000
#define REDRAW_MILLISECONDS 1000

enum {
    JSON
};

/* The processes to show. None means all. */
struct choice {
    pid_t *pids;
    size_t count;
};

static bool parse_pid(const char *word, pid_t *pid)
{
    size_t digits = strspn(word, "0123456789");
    *pid = digits < 10 && !word[digits] ? (pid_t)strtol(word, NULL, 10) : 0;
    return *pid > 0;
}

static void survey_again(struct da_survey *survey, struct choice choice)
{
    struct da_survey next = da_survey_take(survey);
    da_survey_release(survey);
    *survey = next;
    if (choice.count)
        da_survey_keep(survey, choice.pids, choice.count);
}

static bool has_all(const struct da_survey *survey, struct choice choice)
{
    bool all = true;
    for (size_t i = 0; i < choice.count; i++) {
        if (!da_survey_find(survey, choice.pids[i])) {
            da_message("pid %ld is no process of yours that is using CUDA through devalloc",
                       (long)choice.pids[i]);
            all = false;
        }
    }
    return all;
}

static bool can_redraw(void)
{
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
}

static void keep_drawing(struct da_survey *survey, struct choice choice)
{
    for (;;) {
        da_survey_draw(survey);
        if (fflush(stdout) != 0 || (choice.count && !survey->count) ||
            da_quit_is_pressed(REDRAW_MILLISECONDS))
            return;
        survey_again(survey, choice);
    }
}

static int show(struct choice choice, bool json)
{
    struct da_survey survey = {0};
    survey_again(&survey, choice);
    if (survey.count) {
        da_sleep(FIRST_MICROSECONDS);
        survey_again(&survey, choice);
    }
    bool found = has_all(&survey, choice);
    if (json)
        da_survey_print_json(&survey);
    else if (!can_redraw())
        da_survey_print(&survey);
    else if (found)
        keep_drawing(&survey, choice);
    da_survey_release(&survey);
    return found ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int top(struct da_arguments *arguments)
{
    struct choice choice = {da_zeroed((size_t)arguments->operand_count + 1, sizeof(pid_t)), 0};
    char **word = arguments->operands;
    while (*word && parse_pid(*word, &choice.pids[choice.count++]))
        word++;
    int status = *word ? da_usage_error(&da_top_command, "%.200s is not a process id", *word)
                       : show(choice, arguments->options[JSON]);
    free(choice.pids);
    return status;
}

const struct da_command da_top_command = {
    .name = "top",
    .usage = "[--json] [PID...]",
    .summary = "show the memory of your running processes that use devalloc",
    .details =
        "Shows the live, held and peak bytes of each kind of memory, and the calls a second, "
        "with the largest holder first. It redraws a terminal every second until q, and prints "
        "once to anything else, in bytes.",
    .options = {[JSON] = {"json", 0, NULL, "print once, as JSON"}},
    .settings = (const char *const[]){NULL},
    .tolerates_bad_variables = true,
    .main = top,
};
