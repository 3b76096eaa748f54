/* The calls that allocate other kinds of memory than cuMemAlloc does. */
#include "pool/pressure.h"
#include "pool/process.h"
#include "shim/hooks.h"

static void count_call(_Atomic uint64_t *counter)
{
    if (!counter)
        return;
    da_process_note_call();
    ++*counter;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): these arguments are a declarator and a call's list. */
#define FORWARD(hook, real, parameters, arguments, counter)                                        \
    CUresult hook parameters                                                                       \
    {                                                                                              \
        count_call(counter);                                                                       \
        CUresult result = DA_WITH_DRIVER(real arguments);                                          \
        return da_worth_retrying(result) ? real arguments : result;                                \
    }
#define MANAGED(symbol, name, since, stream, parameters, arguments)                                \
    FORWARD(da_hook_##symbol, da_driver.symbol, parameters, arguments, &da_process.managed)
#define IN_STREAM(symbol, name, since, stream, parameters, arguments)                              \
    FORWARD(da_hook_##symbol, da_driver.symbol, parameters, arguments, &da_process.stream_ordered)
/* NOLINTEND(bugprone-macro-parentheses) */

DA_MANAGED_ALLOCATORS(MANAGED)
DA_STREAM_ALLOCATORS(IN_STREAM)
