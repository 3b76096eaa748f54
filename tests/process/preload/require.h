/* For the test programs: a failed requirement names itself and ends the process. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#define REQUIRE(condition)                                                                         \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition);                \
            exit(EXIT_FAILURE);                                                                    \
        }                                                                                          \
    } while (0)

/* Both CUDA APIs, and MPI, give 0 for success. */
#define SUCCEED(call) REQUIRE((call) == 0)
