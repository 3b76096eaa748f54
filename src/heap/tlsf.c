/* Two-level segregated fit: each power of two is cut into 64 linear classes. */
#include "heap/blocks.h"

DA_BLOCK_STRATEGY(da_tlsf, "tlsf", DA_TLSF_BITS);
