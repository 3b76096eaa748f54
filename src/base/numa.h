/* Where the calling thread is running. */
#pragma once

/* The NUMA node that this thread is running on; 0 if unknown. One system call for each CPU. */
unsigned da_numa_node(void);
