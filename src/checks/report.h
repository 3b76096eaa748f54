/* Saying who holds the memory. Each does nothing unless the settings ask. No lock may be held. */
#pragma once

/*
 * When the process ends: the blocks never freed and those live at the peak on stderr for `leaks`,
 * and the file of DEVALLOC_PROFILE.
 */
void da_report_at_end(void);

/*
 * When an allocation is about to fail for lack of memory, with DEVALLOC_PROFILE: the largest
 * holders on stderr, and the file at once, since the program may not end normally.
 */
void da_report_out_of_memory(void);
