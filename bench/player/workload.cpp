#include "workload.hpp"

#include <algorithm>
#include <cmath>
#include <random>
#include <stdexcept>

#include "trace.h"

namespace
{

// The standard fixes this engine's output, but not that of its distributions or of std::shuffle.
using engine = std::mt19937_64;

class churn final : public workload
{
  public:
    churn(const std::vector<std::string> &words, unsigned seed)
        : sizes(std::stoull(words[1])), logarithmic(words[2] == "log-uniform"),
          least(std::stoull(words[3])), most(std::stoull(words[4])), random(seed)
    {
        if (sizes.empty() || !least || least > most || (!logarithmic && words[2] != "uniform"))
            throw std::invalid_argument("no such distribution of blocks");
    }

    size_t slots() const override
    {
        return sizes.size();
    }

    operations next(size_t allocations) override
    {
        operations list;
        list.reserve(2 * allocations);
        while (allocations--) {
            uint32_t slot = filled < sizes.size() ? filled++ : random() % sizes.size();
            if (sizes[slot])
                list.push_back({sizes[slot], slot, true});
            sizes[slot] = draw_size();
            list.push_back({sizes[slot], slot, false});
        }
        return list;
    }

  private:
    std::vector<uint64_t> sizes;
    size_t filled = 0;
    bool logarithmic;
    uint64_t least, most;
    engine random;

    uint64_t draw_size()
    {
        if (!logarithmic)
            return least + random() % (most - least + 1);
        return least * std::pow(double(most) / least, std::ldexp(random(), -64));
    }
};

class rounds final : public workload
{
  public:
    rounds(operations list, unsigned seed) : round(std::move(list))
    {
        operations last;
        for (const operation &op : round) {
            last.resize(std::max<size_t>(last.size(), op.slot + 1), {0, 0, true});
            last[op.slot] = op;
            round_allocations += !op.is_free;
        }
        slot_count = last.size();
        engine random(seed);
        for (size_t left = last.size(); left; left--) {
            operation &op = last[random() % left];
            if (!op.is_free)
                round.push_back({op.size, op.slot, true});
            op = last[left - 1];
        }
    }

    size_t slots() const override
    {
        return slot_count;
    }

    operations next(size_t allocations) override
    {
        operations list;
        for (size_t done = 0; round_allocations && done < allocations; done += round_allocations)
            list.insert(list.end(), round.begin(), round.end());
        return list;
    }

  private:
    operations round;
    size_t round_allocations = 0;
    size_t slot_count;
};

class queried final : public workload
{
  public:
    explicit queried(std::unique_ptr<workload> plain) : inner(std::move(plain))
    {
    }

    size_t slots() const override
    {
        return inner->slots();
    }

    operations next(size_t allocations) override
    {
        operations list = inner->next(allocations);
        for (operation &op : list)
            op.is_queried = !op.is_free;
        return list;
    }

  private:
    std::unique_ptr<workload> inner;
};

operations load(const std::string &path)
{
    operations list;
    auto append = [](void *to, uint64_t size, uint32_t slot, bool is_free) {
        static_cast<operations *>(to)->push_back({size, slot, is_free});
    };
    char problem[1024];
    if (!read_trace(path.c_str(), append, &list, problem, sizeof problem))
        throw std::runtime_error(problem);
    if (list.empty())
        throw std::runtime_error(path + ": the trace has no allocations");
    return list;
}

} // namespace

std::unique_ptr<workload> make_workload(const std::vector<std::string> &words, unsigned seed)
{
    if (words.size() == 5 && words[0] == "churn")
        return std::make_unique<churn>(words, seed);
    if (words.size() == 6 && words[0] == "rounds")
        return std::make_unique<rounds>(churn(words, seed).next(std::stoull(words[5])), seed);
    if (words.size() == 2 && words[0] == "trace")
        return std::make_unique<rounds>(load(words[1]), seed);
    if (words.size() > 1 && words[0] == "queried")
        return std::make_unique<queried>(make_workload({words.begin() + 1, words.end()}, seed));
    throw std::invalid_argument("no such workload");
}
