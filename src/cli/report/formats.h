/* Tells apart the files that a report takes. */
#pragma once

#include "cli/common/file.h"

enum da_format {
    DA_TRACE, /* or anything else: the reader of traces says what is wrong with it */
    DA_STATISTICS,
    DA_STATISTICS_TABLE,
    DA_PROFILE
};

/* By the first bytes of a file that is still unread, or failing those by its name. */
enum da_format da_format_of(const struct da_file *file);
