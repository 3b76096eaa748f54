#include "process/once.h"

#include "process/intrusion.h"
#include "process/own_stack.h"

void da_once_slowly(struct da_once *once, void (*work)(void))
{
    struct da_intrusion intrusion = da_intrusion_begin();
    da_lock(&once->lock);
    if (!once->done)
        da_on_own_stack(work);
    once->done = true;
    da_unlock(&once->lock);
    da_intrusion_end(intrusion);
}
