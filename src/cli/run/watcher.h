/* The process that writes a program's statistics and the end of its trace, when it cannot. */
#pragma once

/* Asks each process that this one becomes or starts to start a watcher, once it uses CUDA. */
void da_ask_for_watchers(void);

/* What the library runs: see record/watch.h. Returns once a child has taken over the watch. */
int da_watcher_main(const char *segment);
