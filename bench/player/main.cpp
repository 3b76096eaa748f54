// Plays one workload on one allocator. bench/suite keeps several players open and takes turns.
//
//   player ALLOCATOR THREADS DEVICES WORKLOAD...
//
// Each line of input is `COMMAND ALLOCATIONS [FILE]`. It plays the workload's next operations, all
// drawn beforehand, and is answered with a line of JSON. The exit status is 3 for a full device.
#include <algorithm>
#include <atomic>
#include <fstream>
#include <future>
#include <iostream>
#include <map>
#include <optional>
#include <thread>

#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>
#include <valgrind/callgrind.h>

#include <devalloc/devalloc.h>

#include "allocator.hpp"
#include "sampler.hpp"

namespace
{

constexpr int device_full = 3;
constexpr size_t cores = 2;

using answer = std::map<std::string, uint64_t>;

uint64_t nanoseconds(clockid_t clock = CLOCK_MONOTONIC)
{
    timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * uint64_t{1'000'000'000} + now.tv_nsec;
}

// One thread's share of the work.
struct alignas(128) lane {
    int device;
    std::shared_ptr<allocator> source;
    std::unique_ptr<workload> work;
    // Padded, so that two lanes never write to one cache line.
    std::vector<void *> blocks = std::vector<void *>(work->slots() + 16);
    operations list{};
    uint64_t start = 0, end = 0, cpu = 0;

    void play()
    {
        source->play(list.data(), list.data() + list.size(), blocks.data());
    }

    void play(const operation &op)
    {
        source->play(&op, &op + 1, blocks.data());
    }
};

std::vector<lane> lanes;
devalloc_functions devalloc;
size_t available_at_start;
cpu_set_t allowed_cores;

// Left alone, the scheduler can keep new threads on one core for a whole lap.
void move_to_core(size_t index)
{
    index %= std::min<size_t>(cores, CPU_COUNT(&allowed_cores));
    cpu_set_t chosen{};
    for (int core = 0; core < CPU_SETSIZE; core++)
        if (CPU_ISSET(core, &allowed_cores) && index-- == 0)
            CPU_SET(core, &chosen);
    sched_setaffinity(0, sizeof chosen, &chosen);
}

answer race(bool sampled)
{
    std::atomic<size_t> ready = 0;
    auto run = [&](size_t index) {
        lane &own = lanes[index];
        if (lanes.size() > 1)
            move_to_core(index);
        cudaError_t error = cudaSetDevice(own.device);
        for (ready++; ready < lanes.size();)
            std::this_thread::yield();
        check(error);
        std::optional<sampler> sampling;
        if (sampled)
            sampling.emplace();
        uint64_t cpu = nanoseconds(CLOCK_THREAD_CPUTIME_ID);
        own.start = nanoseconds();
        own.play();
        own.end = nanoseconds();
        own.cpu = nanoseconds(CLOCK_THREAD_CPUTIME_ID) - cpu;
    };
    std::vector<std::future<void>> others;
    for (size_t index = 1; index < lanes.size(); index++)
        others.push_back(std::async(std::launch::async, run, index));
    run(0);
    for (auto &other : others)
        other.get();

    uint64_t start = UINT64_MAX, end = 0, cpu = 0;
    for (const lane &each : lanes) {
        start = std::min(start, each.start);
        end = std::max(end, each.end);
        cpu += each.cpu;
    }
    return {{"wall_ns", end - start}, {"cpu_ns", cpu}};
}

answer lap(const std::string &)
{
    return race(false);
}

answer sample(const std::string &)
{
    race(true);
    sampler::counts counts = sampler::collect();
    return {{"samples", counts.all}, {"in_cuda", counts.in_cuda}};
}

// The commands below use the first thread alone.

// Callgrind sees only this.
answer count(const std::string &)
{
    CALLGRIND_START_INSTRUMENTATION;
    lanes[0].play();
    CALLGRIND_STOP_INSTRUMENTATION;
    return {};
}

// The two calls of getrusage also mark the operations in strace's log.
answer faults(const std::string &)
{
    rusage before, after;
    getrusage(RUSAGE_THREAD, &before);
    lanes[0].play();
    getrusage(RUSAGE_THREAD, &after);
    return {
        {"page_faults", after.ru_minflt + after.ru_majflt - before.ru_minflt - before.ru_majflt}};
}

template <class row> void save(const std::vector<row> &rows, const std::string &path)
{
    std::ofstream file(path, std::ios::binary);
    if (!file.write(reinterpret_cast<const char *>(rows.data()), rows.size() * sizeof(row)).flush())
        throw std::runtime_error("cannot write " + path);
}

// Writes two 32-bit numbers an operation: 1 for a free, and its nanoseconds.
answer time_each(const std::string &path)
{
    lane &own = lanes[0];
    std::vector<std::pair<uint32_t, uint32_t>> rows(own.list.size(), {1, 1});
    for (size_t i = 0; i < rows.size(); i++) {
        operation op = own.list[i];
        __builtin_prefetch(&own.blocks[op.slot]);
        uint64_t start = nanoseconds();
        own.play(op);
        rows[i] = {op.is_free, std::min<uint64_t>(nanoseconds() - start, UINT32_MAX)};
    }
    save(rows, path);
    return {};
}

devalloc_stats devalloc_counters()
{
    devalloc_stats stats{};
    if (devalloc.get_stats)
        devalloc.get_stats(DEVALLOC_ALL_DEVICES, &stats, sizeof stats);
    return stats;
}

size_t available_bytes()
{
    size_t available, total;
    check(cudaMemGetInfo(&available, &total));
    return available;
}

// The peaks. With a file, also two 64-bit numbers an operation: bytes live and bytes held.
answer watch(const std::string &path)
{
    static uint64_t live, peak_live, peak_held;
    std::vector<std::pair<uint64_t, uint64_t>> rows;
    for (const operation &op : lanes[0].list) {
        lanes[0].play(op);
        live += op.is_free ? -op.size : op.size;
        peak_live = std::max(peak_live, live);
        // devalloc's counters are slow to read, and keep their own peak.
        uint64_t held = !devalloc.get_stats ? available_at_start - available_bytes()
                        : path.empty()      ? 0
                                            : devalloc_counters().held_bytes;
        peak_held = std::max(peak_held, held);
        rows.emplace_back(live, held);
    }
    if (!path.empty())
        save(rows, path);
    return {{"peak_live", peak_live},
            {"peak_held", std::max(peak_held, devalloc_counters().peak_held_bytes)}};
}

// A lap that also gives the most bytes that were live, beyond those live at its start.
answer peak(const std::string &)
{
    int64_t live = 0, most = 0;
    for (const operation &op : lanes[0].list) {
        live += op.is_free ? -int64_t(op.size) : int64_t(op.size);
        most = std::max(most, live);
    }
    lanes[0].play();
    return {{"peak_live", most}};
}

answer counters(const std::string &)
{
    devalloc_stats stats = devalloc_counters();
    return {{"served", stats.allocations},
            {"driver_allocations", stats.driver_allocations},
            {"driver_frees", stats.driver_frees}};
}

// One allocation and free outside the workload, which makes a fixed arena reserve its memory.
answer prime(const std::string &)
{
    uint64_t start = nanoseconds();
    lanes[0].play({1, 0, false});
    lanes[0].play({1, 0, true});
    return {{"wall_ns", nanoseconds() - start}};
}

// One query outside the workload, of an address inside its first block, which must be live.
answer query_inside(const std::string &)
{
    query(static_cast<char *>(lanes[0].blocks[0]) + 1);
    return {};
}

void start(const std::string &name, int threads, int devices, const std::vector<std::string> &words)
{
    if (devices < 1 || threads < devices)
        throw std::invalid_argument("each of one or more devices needs a thread");
    // A CUDA process has threads, and until there is a second, glibc's locks skip their atomics.
    std::thread([] {
        for (;;)
            pause();
    }).detach();
    sched_getaffinity(0, sizeof allowed_cores, &allowed_cores);
    devalloc_find(&devalloc);
    check(cudaSetDevice(0));
    available_at_start = available_bytes();
    for (int index = 0; index < threads; index++) {
        int device = index % devices;
        check(cudaSetDevice(device));
        lanes.push_back({device, index < devices ? make_allocator(name) : lanes[device].source,
                         make_workload(words, index + 1)});
    }
    check(cudaSetDevice(0));
}

void serve()
{
    const std::map<std::string, answer (*)(const std::string &)> commands = {
        {"lap", lap},           {"sample", sample},  {"count", count},
        {"faults", faults},     {"time", time_each}, {"watch", watch},
        {"counters", counters}, {"prime", prime},    {"query", query_inside},
        {"peak", peak},
    };
    std::string command, path;
    for (size_t wanted; std::cin >> command >> wanted && std::getline(std::cin, path);) {
        if (!commands.count(command))
            throw std::invalid_argument("no command is called " + command);
        size_t allocations = 0;
        for (lane &each : lanes) {
            each.list = each.work->next(wanted);
            for (const operation &op : each.list)
                allocations += !op.is_free;
        }
        answer figures = commands.at(command)(path.erase(0, 1));
        std::cout << "{\"allocations\": " << allocations;
        for (const auto &[name, value] : figures)
            std::cout << ", \"" << name << "\": " << value;
        std::cout << '}' << std::endl;
    }
}

void list_devices()
{
    int devices;
    check(cudaGetDeviceCount(&devices));
    for (int device = 0; device < devices; device++) {
        cudaDeviceProp properties;
        check(cudaGetDeviceProperties(&properties, device));
        std::cout << properties.name << std::endl;
    }
}

} // namespace

int main(int argc, char **argv)
{
    try {
        if (argc == 2 && argv[1] == std::string("devices")) {
            list_devices();
        } else if (argc > 4) {
            start(argv[1], std::stoi(argv[2]), std::stoi(argv[3]), {argv + 4, argv + argc});
            serve();
        } else {
            throw std::invalid_argument(
                "usage: player devices | player ALLOCATOR THREADS DEVICES WORKLOAD...");
        }
    } catch (const std::bad_alloc &) {
        _exit(device_full);
    } catch (const std::exception &error) {
        std::cerr << error.what() << std::endl;
        _exit(2);
    }
    // Never destroyed, because some contestants take longer to tear down than to measure.
    [[maybe_unused]] static auto *volatile kept = new (std::nothrow) auto(std::move(lanes));
    return 0;
}
