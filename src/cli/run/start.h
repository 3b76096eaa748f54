/* Giving a launch its watcher. */
#pragma once

/*
 * Gives the program that this process is about to become a watcher, and leaves it no child and no
 * signal. Inside another launch it keeps that one's watcher, if it can.
 *
 * Process 1 would adopt a daemon, and its end would kill one. So there this forks, and returns only
 * in the child. The parent is the watcher, and exits with the program's status.
 */
void da_provide_watcher(void);
