/* The lines that `devalloc doctor` prints. */
#pragma once

#include "base/compiler.h"

enum da_verdict {
    DA_FINE,
    DA_NOTE,
    DA_PROBLEM
};

void da_heading(const char *title);
void da_finding(enum da_verdict verdict, const char *format, ...) DA_PRINTF(2, 3);

/* What to do about the last finding. */
void da_remedy(const char *text);

unsigned da_problem_count(void);
