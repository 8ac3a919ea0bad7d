/* Drives the exported heater controller with a noisy sensor and a moving set point, and prints each control in full.
 * REFERENCE names the set point's member, and REAL the type. The inputs are exact in float. */
#include "heater.h"

#include <stdio.h>

int main(void)
{
    static heater_state state;
    static heater_inputs in;
    heater_outputs out;
    unsigned long seed = 1;
    heater_reset(&state);
    puts("power");
    for (int step = 0; step < 1000; step++) {
        seed = (seed * 1664525 + 1013904223) & 0xffffffff;
        in.outlet = 40 + (REAL)(seed >> 20) / 4096;
        in.REFERENCE = (REAL)(step / 100 % 2 ? 34 : 47);
        heater_step(&state, &in, &out);
        printf("%.17g\n", (double)out.power);
    }
    return 0;
}
