/* Waiting for a key between two pictures. */
#pragma once

#include <stdbool.h>

/*
 * Waits this long, and says whether `q` came first. If stdin is a terminal, it stops echoing and
 * gives keys at once, until the command exits or a signal ends it.
 */
bool da_quit_is_pressed(int milliseconds);
