/*
 * Frees a block that a queued kernel has yet to write, which is safe because the driver's free
 * waits. Prints the sum of the next block, which is 2,000 unless that write lands in it.
 */
#include <openacc.h>
#include <stdio.h>

enum {
    COUNT = 1000
};

static void fill(int *block, int value, int queue)
{
#pragma acc parallel loop deviceptr(block) async(queue)
    for (int i = 0; i < COUNT; i++)
        block[i] = value;
}

int main(void)
{
    int result[COUNT];
    int *first = acc_malloc(sizeof(result));
    fill(first, 1, 1);
    acc_free(first);

    int *second = acc_malloc(sizeof(result));
    fill(second, 2, 2);
    acc_wait(2);
    acc_wait_all();
    acc_memcpy_from_device(result, second, sizeof(result));
    acc_free(second);

    int sum = 0;
    for (int i = 0; i < COUNT; i++)
        sum += result[i];
    printf("%d\n", sum);
    return 0;
}
