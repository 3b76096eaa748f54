/* Enabling and disabling peer access, and what each means for the owner's pools. */
#pragma once

#include "driver/driver.h"

/* The current context gains or loses access to `owner`. */
CUresult da_enable_peer_access(CUcontext owner, unsigned flags);
CUresult da_disable_peer_access(CUcontext owner);
