/* Our rare, large jobs are done on a program's thread, whose stack may have a few KiB left. */
#pragma once

/*
 * Runs `work` on a stack of 256 KiB, or on the caller's if there is no memory for one. None of the
 * program's signal handlers runs meanwhile on this thread. Safe in a signal handler.
 */
void da_on_own_stack(void (*work)(void));
