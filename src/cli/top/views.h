/* A survey on standard output. No byte of a process's choosing is printed as it is. */
#pragma once

#include "cli/top/survey.h"

/* Over what the terminal shows, cut to its size. */
void da_survey_draw(const struct da_survey *survey);

/* The same table, whole and in bytes. */
void da_survey_print(const struct da_survey *survey);

void da_survey_print_json(const struct da_survey *survey);
