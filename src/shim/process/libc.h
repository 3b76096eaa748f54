/* The C library's calls that we export, each to act first and then pass the call on. */
#ifndef DEVALLOC_SHIM_PROCESS_LIBC_H
#define DEVALLOC_SHIM_PROCESS_LIBC_H

/* When the library is loaded: a child of vfork() and a signal handler must not call the loader. */
void da_libc_find(void);

#endif
