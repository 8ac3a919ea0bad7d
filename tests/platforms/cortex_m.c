/* Starts a program on QEMU's MPS2 boards, and measures the stack of the function that MEASURED names.
 * Link with --wrap for that function, and with the section .vectors at address 0. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define JOINED(a, b) a##b
#define PREFIXED(prefix, name) JOINED(prefix, name)

enum { PAINTED_WORDS = 4096, FAULT = 99 };
static const uint32_t PAINT = 0xdeadbeef;
static uint32_t first_stack[64] __attribute__((aligned(8))); /* until the C library sets up its own */
static unsigned most_bytes;

extern void _start(void);

static void reset(void)
{
    *(volatile uint32_t *)0xe000ed88 |= 0xfu << 20; /* CPACR: turn the floating-point unit on */
    __asm volatile("dsb; isb");
    _start();
}

static void fault(void) { _Exit(FAULT); }

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[6])(void);
} vectors = {first_stack + 64, {reset, fault, fault, fault, fault, fault}};

/* The calling convention lets one signature serve every function of up to five pointers. */
int PREFIXED(__real_, MEASURED)(void *, void *, void *, void *, void *);

int PREFIXED(__wrap_, MEASURED)(void *a, void *b, void *c, void *d, void *e)
{
    volatile uint32_t *top;
    __asm volatile("mov %0, sp" : "=r"(top));
    for (int k = 1; k <= PAINTED_WORDS; k++) top[-k] = PAINT;
    const int result = PREFIXED(__real_, MEASURED)(a, b, c, d, e);
    int used = PAINTED_WORDS;
    while (used > 0 && top[-used] == PAINT) used--;
    if (used == PAINTED_WORDS) fault();
    if (4u * used > most_bytes) most_bytes = 4u * used;
    return result;
}

__attribute__((destructor)) static void report_stack(void) { printf("%u\n", most_bytes); }
