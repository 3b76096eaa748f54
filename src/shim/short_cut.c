#include "shim/short_cut.h"

DA_THREAD_LOCAL CUresult da_short_cut_failure;
