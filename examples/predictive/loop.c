/* Turns an antenna to its target with a motor of at most 2 V and a rate of at most 1 rad/s, while its friction
 * changes at random. The state is the angle and its rate. Each step of 0.1 s solves the library's
 * robust_predictive_control, and prints a line of CSV. */
#include "robust_predictive_control_solver.h"

#include <stdio.h>

enum { STEPS = 100 };

static robust_predictive_control_workspace workspace;

/* Draws a number between 0 and 1, by a linear congruential generator that is the same on every machine. */
static double draw(unsigned long *seed)
{
    *seed = (*seed * 1664525 + 1013904223) & 0xffffffff;
    return (double)*seed / 0x1p32;
}

int main(void)
{
    robust_predictive_control_data data = {
        .A = {{{1, 0.1}, {0, 0.99}}, {{1, 0.1}, {0, 0}}}, /* with the least friction, and with the most */
        .B = {{{0}, {0.0787}}, {{0}, {0.0787}}},
        .W = {{1, 0}, {0, 1e-3}},
        .R = {{1e-4}},
        .F = {{0, 1}},
        .most = {{2}},
        .x = {{0.5}, {0}},
    };
    const robust_predictive_control_settings settings = {.max_iterations = 40, .gap = 1e-5};
    robust_predictive_control_solution solution, in_use;
    robust_predictive_control_report report;
    unsigned long seed = 1;

    puts("step,angle,rate,volts,bound,iterations,checked");
    for (int step = 0; step < STEPS; step++) {
        double angle = data.x[0][0], rate = data.x[1][0];

        /* The last certified gain keeps the state in its ellipsoid, so it stays valid if a solve gives nothing. */
        robust_predictive_control_solve(&data, &settings, &workspace, &solution, &report);
        if (report.checked) {
            in_use = solution;
        } else if (step == 0) {
            fputs("No gain was certified for the first state.\n", stderr);
            return 1;
        }

        double volts = in_use.K[0][0] * angle + in_use.K[0][1] * rate;
        printf("%d,%.9g,%.9g,%.9g,%.9g,%d,%d\n", step, angle, rate, volts, in_use.cost, report.iterations,
               report.checked);

        data.x[0][0] = angle + 0.1 * rate;
        data.x[1][0] = 0.99 * draw(&seed) * rate + data.B[0][1][0] * volts;
    }
    return 0;
}
