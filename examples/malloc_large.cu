// malloc-large: keeps some blocks of 1 KiB to 16 MiB on the device, and again and again replaces a
// random one. This is an ordinary CUDA program. It marks both ends of each block and reads the
// marks back before the free, so it notices an allocator that loses or overwrites them.
#include <cuda_runtime.h>
#include <getopt.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <random>
#include <vector>

namespace
{

struct settings {
    uint64_t allocations = 20000;
    uint64_t live = 20;
    uint64_t min_size = 1 << 10;
    uint64_t max_size = 16 << 20;
    uint64_t seed = 1;
};

using setting = uint64_t settings::*;

struct flag {
    const char *name;
    setting value;
    uint64_t least;
    const char *meaning;
};

constexpr flag flags[] = {
    {"allocations", &settings::allocations, 1, "allocations in all"},
    {"live", &settings::live, 1, "blocks held at once"},
    {"min-size", &settings::min_size, 2 * sizeof(uint64_t), "smallest block, in bytes"},
    {"max-size", &settings::max_size, 2 * sizeof(uint64_t), "largest block, in bytes"},
    {"seed", &settings::seed, 0, "seed of the random choices"},
};

[[noreturn]] void leave_with_usage(FILE *out, int status)
{
    fputs("usage: malloc_large [--OPTION NUMBER]...\n", out);
    for (const flag &flag : flags)
        fprintf(out, "  --%-12s %s (%" PRIu64 ")\n", flag.name, flag.meaning,
                settings{}.*flag.value);
    exit(status);
}

uint64_t read_number(const flag &flag, const char *text)
{
    char *end;
    errno = 0;
    uint64_t number = strtoull(text, &end, 10);
    if (*text < '0' || *text > '9' || *end || errno || number < flag.least) {
        fprintf(stderr, "malloc_large: --%s needs a whole number from %" PRIu64 " up, not '%s'\n",
                flag.name, flag.least, text);
        exit(2);
    }
    return number;
}

settings read_settings(int argc, char **argv)
{
    std::vector<option> options;
    for (const flag &flag : flags)
        options.push_back({flag.name, required_argument, nullptr, 0});
    options.push_back({"help", no_argument, nullptr, 'h'});
    options.push_back({});

    settings chosen;
    for (int index, found; (found = getopt_long(argc, argv, "h", options.data(), &index)) != -1;) {
        if (found == 'h')
            leave_with_usage(stdout, 0);
        if (found != 0)
            leave_with_usage(stderr, 2);
        chosen.*flags[index].value = read_number(flags[index], optarg);
    }
    if (optind < argc)
        leave_with_usage(stderr, 2);
    if (chosen.min_size > chosen.max_size) {
        fputs("malloc_large: --min-size is more than --max-size\n", stderr);
        exit(2);
    }
    return chosen;
}

void require(bool condition, const char *what, const char *problem)
{
    if (!condition) {
        fprintf(stderr, "malloc_large: %s: %s\n", what, problem);
        exit(1);
    }
}

void check(cudaError_t error, const char *call)
{
    if (error != cudaSuccess)
        require(false, call, cudaGetErrorString(error));
}

struct block {
    char *start;
    size_t size;
    uint64_t mark;

    char *last_word() const
    {
        return start + size - sizeof mark;
    }
};

class workload
{
  public:
    uint64_t peak_bytes = 0;
    std::chrono::duration<double, std::micro> in_malloc{}, in_free{};

    block allocate(size_t size, uint64_t mark)
    {
        block fresh{nullptr, size, mark};
        auto before = std::chrono::steady_clock::now();
        check(cudaMalloc(&fresh.start, size), "cudaMalloc");
        in_malloc += std::chrono::steady_clock::now() - before;

        claim_addresses(fresh);
        for (char *word : {fresh.start, fresh.last_word()})
            check(cudaMemcpy(word, &mark, sizeof mark, cudaMemcpyHostToDevice), "cudaMemcpy");
        live_bytes += size;
        peak_bytes = std::max(peak_bytes, live_bytes);
        return fresh;
    }

    void release(const block &old)
    {
        for (char *word : {old.start, old.last_word()}) {
            uint64_t mark;
            check(cudaMemcpy(&mark, word, sizeof mark, cudaMemcpyDeviceToHost), "cudaMemcpy");
            require(mark == old.mark, "wrong data", "a block changed while it was held");
        }
        ends.erase(old.start);
        live_bytes -= old.size;

        auto before = std::chrono::steady_clock::now();
        check(cudaFree(old.start), "cudaFree");
        in_free += std::chrono::steady_clock::now() - before;
    }

  private:
    uint64_t live_bytes = 0;
    std::map<char *, char *> ends;

    // The marks alone would miss a block that lies wholly inside another.
    void claim_addresses(const block &fresh)
    {
        auto after = ends.lower_bound(fresh.start + fresh.size);
        require(after == ends.begin() || std::prev(after)->second <= fresh.start, "wrong address",
                "two blocks overlap");
        ends[fresh.start] = fresh.start + fresh.size;
    }
};

} // namespace

int main(int argc, char **argv)
{
    const settings chosen = read_settings(argc, argv);
    // Starts the runtime, so that the first allocation is not charged for it.
    check(cudaFree(nullptr), "starting CUDA");

    // The engine's output is fixed by the standard; that of the distributions is not.
    std::mt19937_64 random(chosen.seed);
    workload work;
    std::vector<block> blocks;
    for (uint64_t count = 0; count < chosen.allocations; count++) {
        size_t size = chosen.min_size + random() % (chosen.max_size - chosen.min_size + 1);
        if (blocks.size() < chosen.live) {
            blocks.push_back(work.allocate(size, random()));
        } else {
            block &replaced = blocks[random() % blocks.size()];
            work.release(replaced);
            replaced = work.allocate(size, random());
        }
    }
    for (const block &last : blocks)
        work.release(last);

    auto calls = static_cast<double>(chosen.allocations);
    printf("%" PRIu64 " allocations, %zu live, peak %" PRIu64 " bytes, seed %" PRIu64
           ": data correct\n",
           chosen.allocations, blocks.size(), work.peak_bytes, chosen.seed);
    printf("mean time: cudaMalloc %.3f us, cudaFree %.3f us\n", work.in_malloc.count() / calls,
           work.in_free.count() / calls);
    return 0;
}
