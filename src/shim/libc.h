/* The C library's calls that we export, each to act first and then pass the call on. */
#pragma once

/* When the library is loaded: a child of vfork() and a signal handler must not call the loader. */
void da_libc_find(void);
