/* Saving a thread's state, and switching to a stack of our own. */
#include "process/guest.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <ucontext.h>

#include "base/compiler.h"
#include "base/pages.h"

struct da_thread_state da_thread_save(void)
{
    struct da_thread_state state = {.error = errno};
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state.cancel_state);
    return state;
}

void da_thread_restore(struct da_thread_state state)
{
    pthread_setcancelstate(state.cancel_state, NULL);
    errno = state.error;
}

struct stack {
    char bytes[256 * DA_KIB];
    ucontext_t work;
    ucontext_t caller;
    struct sigaction action;
    volatile bool started;
};

/*
 * Blocks the signals that have handlers, since one may count on the stack that it interrupts, as a
 * garbage collector's does. Signals that end the process must still do so, and a sandbox answers
 * our system calls with SIGSYS.
 */
static void block_handled_signals(struct stack *stack)
{
    for (int number = 1; number < NSIG; number++)
        if (number != SIGSYS && sigaction(number, NULL, &stack->action) == 0 &&
            stack->action.sa_handler != SIG_DFL && stack->action.sa_handler != SIG_IGN)
            sigaddset(&stack->work.uc_sigmask, number);
}

/* Switches without swapcontext(), at which AddressSanitizer prints a warning. */
static DA_NOINLINE void switch_and_return(struct stack *stack)
{
    getcontext(&stack->caller);
    if (stack->started)
        return;
    stack->started = true;
    setcontext(&stack->work);
}

static DA_NOINLINE bool prepare(struct stack *stack, void (*work)(void))
{
    if (getcontext(&stack->work) != 0)
        return false;
    stack->work.uc_stack = (stack_t){.ss_sp = stack->bytes, .ss_size = sizeof stack->bytes};
    stack->work.uc_link = &stack->caller;
    block_handled_signals(stack);
    makecontext(&stack->work, work, 0);
    return true;
}

void da_on_own_stack(void (*work)(void))
{
    struct da_thread_state state = da_thread_save();
    struct stack *stack = da_pages_allocate(sizeof *stack);
    if (stack && prepare(stack, work))
        switch_and_return(stack);
    else
        work();
    if (stack)
        da_pages_release(stack, sizeof *stack);
    da_thread_restore(state);
}

bool da_start_thread(void *(*work)(void *))
{
    sigset_t all;
    sigset_t mask;
    pthread_t thread;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask);
    bool started = pthread_create(&thread, NULL, work, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    if (started)
        pthread_detach(thread);
    return started;
}

void da_once(struct da_once *once, void (*work)(void))
{
    if (atomic_load_explicit(&once->done, memory_order_acquire))
        return;
    da_lock(&once->lock);
    if (!once->done)
        da_on_own_stack(work);
    once->done = true;
    da_unlock(&once->lock);
}
