/* Saying who holds the memory. Each does nothing unless the settings ask. No lock may be held. */
#pragma once

/* Before the statistics are written, with a profile: gives their table its busiest lines. */
void da_report_busiest_lines(void);

/*
 * When the process ends: the blocks never freed and those live at the peak on stderr for `leaks`,
 * and the file of DEVALLOC_PROFILE.
 */
void da_report_at_end(void);

/*
 * When an allocation is about to fail for lack of memory, with a profile or `leaks`: the largest
 * holders on stderr, and any change to the profile, since the program may not end normally. It does
 * so at most once in ten seconds.
 */
void da_report_out_of_memory(void);
