/* The two ends of legacy IPC. Handles travel as hexadecimal, by way of whoever runs them. */
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "scenario.h"

static const size_t sizes[] = {4096, 1000, 3 * MIB, 512, 80 * MIB};

enum {
    REPLY = 0x80,
    NOBODY = 65534,
    MOST_DESCRIPTORS = 1024,
};

static void export_block(CUdeviceptr address)
{
    cudaIpcMemHandle_t handle;
    cudaError_t error = cudaIpcGetMemHandle(&handle, (void *)address);
    for (size_t i = 0; !error && i < sizeof(handle.reserved); i++)
        printf("%02x", (unsigned char)handle.reserved[i]);
    printf(error ? "error " : " ");
}

/* The last handle is from a pointer inside its block. */
static void export_all(const CUdeviceptr *blocks)
{
    for (size_t i = 0; i < LENGTH(sizes); i++)
        export_block(blocks[i] + (i + 1 == LENGTH(sizes) ? 1024 : 0));
}

static void become_nobody(void)
{
    REQUIRE(setgid(NOBODY) == 0 && setuid(NOBODY) == 0);
}

/* The child outlives us, until the input ends. */
static void fork_a_reader(void)
{
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (!child)
        _exit(getchar() != EOF);
}

static void obey(int letter, CUdeviceptr *blocks)
{
    switch (letter) {
    case 'r': /* which blocks hold a reply */
        for (size_t i = 0; i < LENGTH(sizes); i++)
            printf("%d", marked(blocks[i], sizes[i], REPLY + (int)i + 1));
        return;
    case 'f': /* frees them, and allocates others */
        for (size_t i = 0; i < LENGTH(sizes); i++) {
            release(blocks[i]);
            blocks[i] = allocate_marked(sizes[i], (int)i + 1);
        }
        break;
    case 'c':
        for (int descriptor = STDERR_FILENO + 1; descriptor < MOST_DESCRIPTORS; descriptor++)
            close(descriptor);
        break;
    case 'd':
        REQUIRE(prctl(PR_SET_DUMPABLE, 0) == 0);
        break;
    case 'u':
        become_nobody();
        break;
    default:
        REQUIRE(letter == 'k');
        fork_a_reader();
    }
    export_all(blocks);
}

/*
 * Prints a line of handles. Then obeys the letters on its input, and answers each with a line,
 * which for all but r is the handles again. With the argument "nobody", it exports as that user.
 */
SCENARIO(ipc_export, special)
{
    CUdeviceptr blocks[LENGTH(sizes)];
    use_device(0);
    for (size_t i = 0; i < LENGTH(sizes); i++)
        blocks[i] = allocate_marked(sizes[i], (int)i + 1);
    if (arguments[3] && strcmp(arguments[3], "nobody") == 0)
        become_nobody();
    export_all(blocks);
    for (int letter; puts(""), (letter = getchar()) != EOF;)
        obey(letter, blocks);
}

static CUipcMemHandle parse(const char *text)
{
    CUipcMemHandle handle;
    REQUIRE(strlen(text) == 2 * sizeof(handle.reserved));
    for (size_t i = 0; i < sizeof(handle.reserved); i++)
        handle.reserved[i] = (char)strtol((char[]){text[2 * i], text[2 * i + 1], 0}, NULL, 16);
    return handle;
}

/* A close that the driver refuses leaves the block open, and the same block as before. */
static bool closes_with_no_context(CUdeviceptr address)
{
    CUcontext context;
    uint64_t id = ATTRIBUTE(BUFFER_ID);
    OK(cuCtxPopCurrent(&context));
    bool refused = cuIpcCloseMemHandle(address);
    OK(cuCtxPushCurrent(context));
    REQUIRE(!refused || ATTRIBUTE(BUFFER_ID) == id);
    return !refused;
}

/* Opens a second time, which must count, and leaves the first reference. */
static void inspect(CUdeviceptr block, CUipcMemHandle handle)
{
    unsigned char byte;
    CUdeviceptr again;
    CUdeviceptr base;
    size_t size;
    OK(cuIpcOpenMemHandle(&again, handle, CU_IPC_MEM_LAZY_ENABLE_PEER_ACCESS));
    REQUIRE(again == block);
    OK(cuIpcCloseMemHandle(again));
    OK(cuMemcpyDtoH(&byte, block, 1));
    OK(cuMemGetAddressRange(&base, &size, block + 1));
    size_t i = (byte & ~REPLY) - 1U;
    if (i >= LENGTH(sizes) || !marked(block, sizes[i], byte)) {
        puts("wrong bytes");
        return;
    }
    printf("block %zu%s\n", i, base == block && size == sizes[i] ? "" : " in a wider range");
    mark(block, sizes[i], byte | REPLY);
}

/*
 * Opens all the handles that it is given, prints a line about each, and closes them in turn. With
 * the argument "nobody" before them, it does so as that user.
 */
SCENARIO(ipc_import, special)
{
    char **texts = arguments + 3;
    CUdeviceptr blocks[128] = {0};
    use_device(0);
    if (texts[0] && strcmp(texts[0], "nobody") == 0) {
        become_nobody();
        texts++;
    }
    for (size_t i = 0; texts[i]; i++) {
        REQUIRE(i < LENGTH(blocks));
        if (cuIpcOpenMemHandle(&blocks[i], parse(texts[i]), CU_IPC_MEM_LAZY_ENABLE_PEER_ACCESS))
            blocks[i] = 0;
    }
    for (size_t i = 0; texts[i]; i++) {
        if (!blocks[i]) {
            puts("error");
            continue;
        }
        inspect(blocks[i], parse(texts[i]));
        REQUIRE(try_free(blocks[i]));
        if (!closes_with_no_context(blocks[i]))
            OK(cudaIpcCloseMemHandle((void *)blocks[i]));
    }
    REQUIRE(!blocks[0] || cuIpcCloseMemHandle(blocks[0]));
}
