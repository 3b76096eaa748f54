/* Built as several libraries, each with a MARKER of its own, to look symbols up from inside them.
 */
#include <dlfcn.h>

void MARKER(void);
void look_up_here(void *handle, const char *name, void **found);

void MARKER(void)
{
#ifdef NEEDED
    void NEEDED(void);
    NEEDED();
#endif
}

/* Storing the result keeps this library the caller at any optimisation level. */
void look_up_here(void *handle, const char *name, void **found)
{
    *found = dlsym(handle, name);
}
