/* What a program's file says about preloading into it. Nothing is run. */
#pragma once

#include <limits.h>
#include <stdbool.h>

enum da_program_kind {
    DA_PROGRAM_UNREADABLE,
    DA_PROGRAM_UNKNOWN, /* neither ELF nor a script, or damaged */
    DA_PROGRAM_SCRIPT,
    DA_PROGRAM_FOREIGN, /* for another architecture */
    DA_PROGRAM_LOADER,  /* ld.so, which runs the program that it is given */
    DA_PROGRAM_STATIC,
    DA_PROGRAM_DYNAMIC
};

struct da_program {
    char path[PATH_MAX];
    enum da_program_kind kind;
    bool executable;
    bool set_id;             /* setuid or setgid */
    bool capabilities;       /* from setcap */
    char interpreter[256];   /* of a script */
    char shared_runtime[64]; /* the libcudart that it needs, or empty */
    bool static_runtime;
    bool links_driver;
    bool has_soname;
    char sanitizer_library[64]; /* the AddressSanitizer that it needs loaded first, or empty */
};

#define DA_STATIC_RUNTIME_ADVICE                                                                   \
    "NVIDIA's runtime is linked into it, and works only on NVIDIA's driver, not on the simulated " \
    "device; build it with `nvcc -cudart shared`"

/* Searches PATH as a shell does. False when there is no such file. */
bool da_program_inspect(struct da_program *program, const char *name);
