/* Reads gain_data structs, and prints for each the milliseconds of its solve, its iterations and its objective. */
#include "gain_solver.h"

#include <stdio.h>
#include <time.h>

static gain_workspace workspace;

int main(void)
{
    const gain_settings settings = {.max_iterations = 200, .gap = 1e-7};
    gain_data data;
    gain_solution solution;
    gain_report report;
    while (fread(&data, sizeof data, 1, stdin) == 1) {
        clock_t started = clock();
        if (gain_solve(&data, &settings, &workspace, &solution, &report) != GAIN_CERTIFIED) return 1;
        printf("%g %d %.17g\n", 1e3 * (double)(clock() - started) / CLOCKS_PER_SEC, report.iterations, report.objective);
    }
    return 0;
}
