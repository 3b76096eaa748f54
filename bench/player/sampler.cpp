#include "sampler.hpp"

#include <algorithm>
#include <atomic>
#include <csignal>
#include <cstring>
#include <system_error>

#include <dlfcn.h>
#include <execinfo.h>
#include <unistd.h>

namespace
{

constexpr long period_ns = 200'000;
constexpr int depth = 10;
constexpr int handler_frames = 2; // the handler, and the kernel's way back from it
constexpr size_t room = 1 << 15;

struct stack {
    void *frames[depth];
    int count;
} stacks[room];
std::atomic<size_t> taken;

void take_sample(int)
{
    size_t index = taken++;
    if (index < room)
        stacks[index].count = backtrace(stacks[index].frames, depth);
}

bool is_in(const void *code, std::initializer_list<const char *> libraries)
{
    Dl_info info;
    return dladdr(code, &info) &&
           std::any_of(libraries.begin(), libraries.end(),
                       [&](const char *name) { return strstr(info.dli_fname, name); });
}

bool is_in_cuda(const stack &sample)
{
    for (int i = handler_frames; i < sample.count; i++)
        if (!is_in(sample.frames[i], {"/libc.so", "/libstdc++.so", "/ld-linux", "linux-vdso"}))
            return is_in(sample.frames[i], {"/libcuda.so", "/libcudart.so"});
    return false;
}

} // namespace

sampler::sampler()
{
    // The first backtrace loads a library, which a signal handler must not do.
    void *frame;
    backtrace(&frame, 1);
    signal(SIGPROF, take_sample);

    sigevent event{};
    event.sigev_notify = SIGEV_THREAD_ID;
    event.sigev_signo = SIGPROF;
    event._sigev_un._tid = gettid();
    // Timers on CPU time fire only at the scheduler's tick, which is longer than a lap.
    itimerspec period{{0, period_ns}, {0, period_ns}};
    if (timer_create(CLOCK_MONOTONIC, &event, &timer) || timer_settime(timer, 0, &period, nullptr))
        throw std::system_error(errno, std::generic_category(), "cannot start a timer");
}

sampler::~sampler()
{
    timer_delete(timer);
}

sampler::counts sampler::collect()
{
    size_t all = std::min(taken.exchange(0), room);
    return {all, size_t(std::count_if(stacks, stacks + all, is_in_cuda))};
}
