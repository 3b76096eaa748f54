#ifndef DEVALLOC_CLI_TOP_TOP_H
#define DEVALLOC_CLI_TOP_TOP_H

#include "cli/common/command.h"

extern const struct da_command da_top_command;

#endif
