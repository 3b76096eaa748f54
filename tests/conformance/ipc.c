/* The two ends of legacy IPC. Handles travel as hexadecimal, by way of whoever runs them. */
#include <stdlib.h>
#include <string.h>

#include "scenario.h"

static const size_t sizes[] = {4096, 1000, 3 * MIB, 512, 80 * MIB};

enum {
    REPLY = 0x80
};

static void export_block(CUdeviceptr address)
{
    cudaIpcMemHandle_t handle;
    cudaError_t error = cudaIpcGetMemHandle(&handle, (void *)address);
    for (size_t i = 0; !error && i < sizeof(handle.reserved); i++)
        printf("%02x", (unsigned char)handle.reserved[i]);
    printf(error ? "error " : " ");
}

/*
 * Prints a line of handles, the last from a pointer inside its block. Then obeys letters on its
 * input: r prints which blocks hold a reply, f frees them and exports others in their place.
 */
SCENARIO(ipc_export, special)
{
    CUdeviceptr blocks[LENGTH(sizes)];
    use_device(0);
    for (size_t i = 0; i < LENGTH(sizes); i++) {
        blocks[i] = allocate_marked(sizes[i], (int)i + 1);
        export_block(blocks[i] + (i + 1 == LENGTH(sizes) ? 1024 : 0));
    }
    for (int letter; puts(""), (letter = getchar()) != EOF;) {
        for (size_t i = 0; i < LENGTH(sizes); i++) {
            if (letter == 'r') {
                printf("%d", marked(blocks[i], sizes[i], REPLY + (int)i + 1));
            } else {
                release(blocks[i]);
                blocks[i] = allocate_marked(sizes[i], (int)i + 1);
                export_block(blocks[i]);
            }
        }
    }
}

static CUipcMemHandle parse(const char *text)
{
    CUipcMemHandle handle;
    REQUIRE(strlen(text) == 2 * sizeof(handle.reserved));
    for (size_t i = 0; i < sizeof(handle.reserved); i++)
        handle.reserved[i] = (char)strtol((char[]){text[2 * i], text[2 * i + 1], 0}, NULL, 16);
    return handle;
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

/* Opens all the handles that it is given, prints a line about each, and closes them in turn. */
SCENARIO(ipc_import, special)
{
    char **texts = arguments + 3;
    CUdeviceptr blocks[128] = {0};
    use_device(0);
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
        OK(cudaIpcCloseMemHandle((void *)blocks[i]));
    }
    REQUIRE(!blocks[0] || cuIpcCloseMemHandle(blocks[0]));
}
