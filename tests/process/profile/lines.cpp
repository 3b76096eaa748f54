// A program whose lines are known. test_lines.py finds each by its mark.
#include <cstddef>
#include <cstdlib>
#include <thread>
#include <unistd.h>
#include <vector>

extern "C" int cudaMalloc(void **pointer, size_t size);

namespace model
{
template <typename T> struct Buffer {
    void *data = nullptr;
    __attribute__((always_inline)) explicit Buffer(size_t size)
    {
        if (cudaMalloc(&data, size)) // mark: inlined
            abort();
    }
};

__attribute__((noinline)) void load()
{
    Buffer<std::vector<std::vector<float>>> weights(3000); // mark: load
}
} // namespace model

int main(int count, char **words)
{
    if (count > 1)
        unlink(words[1]);
    model::load(); // mark: main
    std::thread([] {
        void *data;
        if (cudaMalloc(&data, 1000)) // mark: lambda
            abort();
    }).join();
    // The next descriptor shows that devalloc has kept no low one.
    return dup(0) != 3;
}
