/*
 * Heat flow in a square plate whose edges are kept cold, on a grid that is refined as it runs.
 *
 * This is plain OpenACC, with no CUDA call. Like most simulation codes, it gives each time step
 * its own temporary arrays, and the compiler's runtime allocates and frees them on the device.
 *
 *     gcc-12 -O2 -fopenacc -foffload=nvptx-none -foffload-options=-misa=sm_75 -no-pie heat.c -lm
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    FIRST_CELLS = 32,
    LAST_CELLS = 128,
    MORE_CELLS = 16,
    STEPS_PER_GRID = 200,
};

/* The time step over the square of the spacing. The method is stable up to 0.25. */
#define STEP_RATIO 0.2
/* The grids' own error is well below this, and one wrong array puts the answer far above it. */
#define TOLERANCE 2e-3

/* Temperatures at `side` by `side` points, the edges included. */
struct plate {
    int side;
    double *heat;
};

static double *new_array(int count)
{
    double *array = calloc((size_t)count, sizeof(*array));
    if (!array) {
        perror("heat");
        exit(EXIT_FAILURE);
    }
    return array;
}

static double spacing(struct plate plate)
{
    return 1.0 / (plate.side - 1);
}

/* The plate starts with two standing waves, each of which fades at a known rate. */
static double exact(struct plate plate, int point, double time)
{
    int row = point / plate.side;
    double x = M_PI * spacing(plate) * (point % plate.side);
    double y = M_PI * spacing(plate) * row;
    return exp(-2 * M_PI * M_PI * time) * sin(x) * sin(y) +
           exp(-5 * M_PI * M_PI * time) * sin(2 * x) * sin(y) / 2;
}

static struct plate first_plate(void)
{
    int side = FIRST_CELLS + 1;
    double *heat = new_array(side * side);
    struct plate plate = {side, heat};
    for (int point = 0; point < side * side; point++)
        heat[point] = exact(plate, point, 0);
#pragma acc enter data copyin(heat [0:side * side])
    return plate;
}

/* One time step: the flow between neighbouring points, and then what each point gains by it. */
static void advance(double *heat, int side)
{
    int count = side * side;
    double *east = new_array(count);
    double *north = new_array(count);
#pragma acc data present(heat [0:count]) create(east [0:count], north [0:count])
    {
#pragma acc parallel loop
        for (int at = 0; at < count - side; at++) {
            east[at] = heat[at] - heat[at + 1];
            north[at] = heat[at] - heat[at + side];
        }
#pragma acc parallel loop collapse(2)
        for (int row = 1; row < side - 1; row++)
            for (int column = 1; column < side - 1; column++) {
                int at = row * side + column;
                heat[at] += STEP_RATIO * (east[at - 1] - east[at] + north[at - side] - north[at]);
            }
    }
    free(east);
    free(north);
}

/* Interpolates the plate onto a finer grid, without leaving the device. */
static struct plate refine(struct plate plate)
{
    int old_side = plate.side;
    int side = old_side + MORE_CELLS;
    double *old = plate.heat;
    double *heat = new_array(side * side);
    double scale = (old_side - 1.0) / (side - 1.0);
#pragma acc enter data copyin(heat [0:side * side])
#pragma acc parallel loop collapse(2) present(old [0:old_side * old_side], heat [0:side * side])
    for (int row = 1; row < side - 1; row++)
        for (int column = 1; column < side - 1; column++) {
            int left = (int)(column * scale);
            int below = (int)(row * scale);
            double across = column * scale - left;
            double up = row * scale - below;
            const double *low = &old[below * old_side + left];
            const double *high = low + old_side;
            heat[row * side + column] = (1 - up) * (low[0] + across * (low[1] - low[0])) +
                                        up * (high[0] + across * (high[1] - high[0]));
        }
#pragma acc exit data delete (old [0:old_side * old_side])
    free(old);
    return (struct plate){side, heat};
}

/* FNV-1a, so that two runs can be seen to agree in every bit. */
static uint32_t checksum(const void *bytes, size_t count)
{
    uint32_t sum = 2166136261;
    for (size_t i = 0; i < count; i++)
        sum = (sum ^ ((const unsigned char *)bytes)[i]) * 16777619;
    return sum;
}

static int report(struct plate plate, int steps, double time)
{
    int count = plate.side * plate.side;
    int wrong = 0;
    double worst = 0;
    for (int point = 0; point < count; point++) {
        double error = fabs(plate.heat[point] - exact(plate, point, time));
        worst = fmax(worst, error);
        wrong += !(error <= TOLERANCE);
    }
    printf("%d steps, on grids of %d to %d cells a side\n", steps, FIRST_CELLS, LAST_CELLS);
    printf("temperature at the centre %.9f, checksum %08x\n", plate.heat[count / 2],
           checksum(plate.heat, (size_t)count * sizeof(*plate.heat)));
    printf("largest error against the exact solution %.6f: %s\n", worst, wrong ? "WRONG" : "right");
    return wrong ? EXIT_FAILURE : EXIT_SUCCESS;
}

int main(void)
{
    struct plate plate = first_plate();
    double time = 0;
    int steps = 0;
    for (;; plate = refine(plate)) {
        for (int step = 0; step < STEPS_PER_GRID; step++, steps++)
            advance(plate.heat, plate.side);
        time += STEPS_PER_GRID * STEP_RATIO * spacing(plate) * spacing(plate);
        if (plate.side > LAST_CELLS)
            break;
    }
    double *heat = plate.heat;
#pragma acc exit data copyout(heat [0:plate.side * plate.side])
    int status = report(plate, steps, time);
    free(heat);
    return status;
}
