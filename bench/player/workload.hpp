// Sequences of allocations and frees. The same description and seed give the same sequence.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

struct operation {
    uint64_t size; // of a free too
    uint32_t slot; // names the block while it is live
    bool is_free;
    bool is_queried = false; // the driver is asked about the block, once it is allocated
};

using operations = std::vector<operation>;

struct workload {
    virtual ~workload() = default;
    // Above every slot.
    virtual size_t slots() const = 0;
    // What comes next, with at least this many allocations. A repeated workload gives whole rounds.
    virtual operations next(size_t allocations) = 0;
};

// One of these; anything else, and a trace that cannot be read, throws.
//
//   churn LIVE uniform|log-uniform MIN MAX     LIVE blocks, replaced at random
//   rounds LIVE uniform|log-uniform MIN MAX N  N allocations of that, repeated
//   trace PATH                                 a trace, repeated, with all its devices as one
//   queried WORKLOAD...                        that workload, with every block queried
//
// What is live at the end of a round is freed, in random order.
std::unique_ptr<workload> make_workload(const std::vector<std::string> &words, unsigned seed);
