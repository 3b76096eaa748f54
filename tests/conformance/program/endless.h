/* Work that ends only when the program says so, like a kernel that waits for another rank. */
#pragma once

#include "scenario.h"

/* A host function stands in for the kernel. It gives up after some seconds, so nothing hangs. */
void start_endless_work(CUstream stream);
/* Returns once the work runs, which on a lazy device means that some thread waits for it. */
void await_endless_work(void);
/* Lets the work end, and prints "CIRCUMSTANCE, CALL: 1" if it had to give up first, else 0. */
void end_endless_work(const char *circumstance, const char *call);

struct step {
    const char *name;
    void (*run)(void);
};

/* Calls that no driver makes wait. Each needs a context, and leaves what it has made. */
extern const struct step prompt_calls[];
extern const size_t prompt_call_count;
