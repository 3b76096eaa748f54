/* The keeper's own side; see process/keeper.h. */
#pragma once

/*
 * Starts a keeper for the program that this process is about to become, unless its launch has one.
 */
void da_keeper_start(void);
