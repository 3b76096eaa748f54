/* What the handles of modules, libraries and kernels point to. */
#pragma once

#include "sim/driver/offload.h"

struct da_sim_image {
    struct da_sim_object object;
    int architecture;
    CUmodule module; /* of a library, once asked for */
    struct da_sim_offload offload;
};

struct CUfunc_st {
    struct da_sim_object object;
    int architecture;
    bool faults;
    bool loaded;
    da_sim_host_copy *copy;
    char name[];
};
