#include "cli/doctor/doctor.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>

#include "cli/common/command.h"

#define INDENT 11

static unsigned problems;

void da_heading(const char *title)
{
    printf("\n%s\n", title);
}

void da_finding(enum da_verdict verdict, const char *format, ...)
{
    static const char *const labels[] = {"ok", "note", "PROBLEM"};
    char text[PATH_MAX + 256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    /* Some of it comes out of other people's files. */
    for (char *letter = text; *letter; letter++)
        if ((unsigned char)*letter < ' ')
            *letter = '?';
    printf("  %-*s%s\n", INDENT - 2, labels[verdict], text);
    problems += verdict == DA_PROBLEM;
}

void da_remedy(const char *text)
{
    da_print_wrapped(text, 0, INDENT);
}

unsigned da_problem_count(void)
{
    return problems;
}

void da_finding_with_remedy(enum da_verdict verdict, const char *finding, const char *remedy)
{
    da_finding(verdict, "%s", finding);
    da_remedy(remedy);
}
