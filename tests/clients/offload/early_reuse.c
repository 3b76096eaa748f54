/*
 * Frees a block that a queued kernel has yet to write, which is safe because the driver's free
 * waits. Prints the sum of the next block, which is 2,000 unless that write lands in it.
 */
#include <stdio.h>

enum {
    COUNT = 1000
};

int main(void)
{
    int first[COUNT];
    int second[COUNT];
#pragma acc enter data create(first)
#pragma acc parallel loop present(first) async(1)
    for (int i = 0; i < COUNT; i++)
        first[i] = 1;
#pragma acc exit data delete (first)

#pragma acc enter data create(second)
#pragma acc parallel loop present(second) async(2)
    for (int i = 0; i < COUNT; i++)
        second[i] = 2;
#pragma acc wait(2)
#pragma acc wait
#pragma acc exit data copyout(second)

    int sum = 0;
    for (int i = 0; i < COUNT; i++)
        sum += second[i];
    printf("%d\n", sum);
    return 0;
}
