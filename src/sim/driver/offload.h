/*
 * GCC's offloaded code. GCC keeps a host copy of every OpenACC or OpenMP region, and lists those
 * copies and the device's global variables in two tables of the program. Its runtime asks for each
 * kernel and each variable once, in the order of the tables, which is how they are matched here.
 * That needs no symbols, so it works in a stripped program.
 */
#pragma once

#include "sim/driver/driver.h"

typedef void da_sim_host_copy(void *argument);

/* A row of GCC's table of variables. */
struct da_sim_variable_row {
    unsigned char *host;
    uint64_t size : 63;
    uint64_t is_link : 1; /* the device has only a pointer to it, which is set when it is mapped */
};

/* A loaded program or shared library. */
struct da_sim_binary {
    const char *path;
    uint64_t base;
    da_sim_host_copy *const *copies;
    size_t copy_count;
    const struct da_sim_variable_row *variables;
    size_t variable_count;
};

/*
 * Finds the binary that holds `address`. It has no rows if there is none, or it offloads nothing.
 */
struct da_sim_binary da_sim_binary_at(const void *address);
/* Gives `bytes`, which are zero, the value that a variable had when its binary was loaded. */
void da_sim_binary_initial_value(const struct da_sim_binary *binary,
                                 const struct da_sim_variable_row *variable, unsigned char *bytes);

/* Where the first input was, if `code` is a result of the linker. Otherwise NULL. */
const void *da_sim_link_origin(const void *code);

/* What a module has of a binary. All zeros for a module that GCC did not make. */
struct da_sim_offload {
    struct da_sim_binary binary;
    size_t copies_given, variables_given;
    CUdeviceptr variables; /* one allocation, with each variable after the one before it */
};

CUresult da_sim_offload_start(struct da_sim_offload *offload, const void *code);
/* Waits for the module's kernels, and frees its variables. */
void da_sim_offload_end(struct da_sim_offload *offload, CUcontext context);
/* The host copy of the next kernel, or NULL. */
da_sim_host_copy *da_sim_offload_next_copy(struct da_sim_offload *offload);
/* CUDA_ERROR_NOT_FOUND once the table has ended. Either result may be NULL. */
CUresult da_sim_offload_next_variable(struct da_sim_offload *offload, CUdeviceptr *address,
                                      size_t *size);
/* Runs a host copy to its end, with the lock held throughout. */
CUresult da_sim_offload_run(const struct da_sim_offload *offload, da_sim_host_copy *copy,
                            void *argument);
