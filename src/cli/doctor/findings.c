/* Printing and counting the doctor's findings. */
#include "cli/doctor/doctor.h"

#include <gnu/libc-version.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/utsname.h>

#include "base/text.h"
#include "cli/common/help.h"

#define INDENT 11

static unsigned problems;
static bool is_for_summary;
static char summary[16384];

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
    da_make_printable(text);
    printf("  %-*s%s\n", INDENT - 2, labels[verdict], text);
    problems += verdict == DA_PROBLEM;
    size_t used = strlen(summary);
    if (is_for_summary || verdict == DA_PROBLEM)
        snprintf(summary + used, sizeof summary - used, "    %.400s\n", text);
    is_for_summary = false;
}

void da_for_summary(void)
{
    is_for_summary = true;
}

void da_print_summary(void)
{
    struct utsname system;
    uname(&system);
    printf("\nSummary, to paste into a bug report\n    devalloc %s on %s %s %s, glibc %s\n%s",
           DEVALLOC_VERSION, system.sysname, system.release, system.machine, gnu_get_libc_version(),
           summary);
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
