/*
 * OpenMP regions whose answers show that the device has its own memory, global variables and teams.
 * With OTHER_FILE it is only a second function of the same name, for another file or library.
 */
#include <stdio.h>

int other_sum(void);

#ifdef OTHER_FILE
#define TERM 3
#else
#define TERM 1
#endif

static __attribute__((noinline)) int sum(void)
{
    int total = 0;
#pragma omp target teams distribute parallel for num_teams(4) reduction(+ : total)
    for (int i = 0; i < 1000; i++)
        total += TERM;
    return total;
}

#ifdef OTHER_FILE
int other_sum(void)
{
    return sum();
}
#else
static int counter = 10;
static const int table[] = {5, 6, 7};
static int *counter_address = &counter;
static int linked[4];
#pragma omp declare target to(counter, table, counter_address) link(linked)

/* The device starts from the variable's first value, whatever the host has done since. */
static void use_globals(int index)
{
    counter = 99;
#pragma omp target
    *counter_address += table[index];
    printf("on the host %d\n", counter);
#pragma omp target update from(counter)
    printf("on the device %d\n", counter);

    linked[index] = 20;
#pragma omp target map(linked)
    linked[index] += 2;
    printf("linked %d\n", linked[index]);
}

/* A loop in a region is not shared out among the host's threads: each region does all of it. */
static void offload_from_a_team(void)
{
    int total = 0;
#pragma omp parallel num_threads(3) reduction(+ : total)
    {
        int done = 0;
#pragma omp target map(done)
#pragma omp for
        for (int i = 0; i < 30; i++)
            done++;
        total += done;
    }
    printf("from a team %d\n", total);
}

int main(int count, char **words)
{
    (void)words;
    use_globals(count);
    int kept = 1;
#pragma omp target map(to : kept)
    kept = 2;
    printf("not copied back %d\n", kept);
    offload_from_a_team();
    printf("sums %d %d\n", sum(), other_sum());
    return 0;
}
#endif
