/* Start-up, semihosting and an instruction counter for Cortex-M under QEMU's -icount shift=7. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CPACR REGISTER(0xe000ed88u)
#define SYSTICK_CONTROL REGISTER(0xe000e010u)
#define SYSTICK_RELOAD REGISTER(0xe000e014u)
#define SYSTICK_VALUE REGISTER(0xe000e018u)

enum { WRITE_STRING = 0x04, EXIT = 0x18, APPLICATION_EXIT = 0x20026, RUN_TIME_ERROR = 0x20023 };
enum { NANOSECONDS_AN_INSTRUCTION = 128, SYSTICK_PERIOD = 1 << 24 };

extern uint32_t board_data_source[], board_data[], board_data_end[], board_bss[], board_bss_end[];
extern uint32_t board_stack_top[];
int main(void);

static volatile uint32_t wraps;

static void semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

void board_write(const char *text)
{
    semihost(WRITE_STRING, (uintptr_t)text);
}

void board_count_start(void)
{
    wraps = 0u;
    SYSTICK_RELOAD = SYSTICK_PERIOD - 1u;
    SYSTICK_VALUE = 0u;
    SYSTICK_CONTROL = 7u; /* on, with its interrupt, from the processor's clock */
}

uint64_t board_count_stop(void)
{
    const uint32_t left = SYSTICK_VALUE;
    SYSTICK_CONTROL = 4u;
    const uint64_t ticks = ((uint64_t)wraps * SYSTICK_PERIOD) + ((SYSTICK_PERIOD - left) % SYSTICK_PERIOD);
    const uint32_t divisor = BOARD_MHZ * NANOSECONDS_AN_INSTRUCTION;
    return ((ticks * 1000u) + (divisor / 2u)) / divisor;
}

void board_spin(uint32_t turns)
{
    __asm__ volatile(".syntax unified\n1: subs %0, #1\n bne 1b" : "+l"(turns) : : "cc");
}

static void on_systick(void)
{
    wraps++;
}

static void on_fault(void)
{
    board_write("the processor faulted\n");
    semihost(EXIT, RUN_TIME_ERROR);
}

void board_reset(void)
{
#if defined(__ARM_FP)
    CPACR |= 0xfu << 20;
    __asm__ volatile("dsb\n isb" : : : "memory");
#endif
    const uint32_t *source = board_data_source;
    for (volatile uint32_t *word = board_data; word < board_data_end; word++) {
        *word = *source++;
    }
    for (volatile uint32_t *word = board_bss; word < board_bss_end; word++) {
        *word = 0u;
    }
    semihost(EXIT, (main() == 0) ? APPLICATION_EXIT : RUN_TIME_ERROR);
}

__attribute__((section(".start"), used)) static const struct {
    const uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {
    board_stack_top,
    {board_reset, on_fault, on_fault, on_fault, on_fault, on_fault, on_fault, [14] = on_systick},
};
