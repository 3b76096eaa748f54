#ifndef DEVALLOC_BASE_NUMA_H
#define DEVALLOC_BASE_NUMA_H

/* The NUMA node that this thread is running on; 0 if unknown. One system call for each CPU. */
unsigned da_numa_node(void);

#endif
