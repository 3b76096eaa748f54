/* Segregated fit: one list for each power of two, under a bitmap of one word. */
#include "heap/blocks.h"

DA_BLOCK_STRATEGY(da_segregated_fit, "segregated-fit", DA_SEGREGATED_BITS);
