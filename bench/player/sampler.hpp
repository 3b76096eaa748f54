// Finds how much of a thread's time is spent in CUDA's driver and runtime, by sampling its stack.
#pragma once

#include <cstddef>
#include <ctime>

// Samples the thread that makes it, for as long as it lives.
class sampler
{
  public:
    sampler();
    ~sampler();
    sampler(const sampler &) = delete;
    sampler &operator=(const sampler &) = delete;

    struct counts {
        size_t all, in_cuda;
    };

    // Of all threads since the last call, with no sampler alive. Time in the C and C++ libraries
    // counts for whoever called them.
    static counts collect();

  private:
    timer_t timer;
};
