/* How the frameworks' frees reach the pool when they must pass through an export. */
#pragma once

#include "driver/driver.h"

/* A handle that no stream has. With it, the hook of cuMemFreeAsync calls da_free_later(). */
extern char da_every_stream DA_HIDDEN;
#define DA_EVERY_STREAM ((CUstream)&da_every_stream)
