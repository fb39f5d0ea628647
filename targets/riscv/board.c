/* Start-up, semihosting and an instruction counter for RV32 under QEMU's -icount shift=0. */
#include "board.h"

enum { WRITE_STRING = 0x04, EXIT = 0x18, APPLICATION_EXIT = 0x20026, RUN_TIME_ERROR = 0x20023 };

extern uint32_t board_data_source[], board_data[], board_data_end[], board_bss[], board_bss_end[];
int main(void);

static uint64_t started;

static void semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t a0 __asm__("a0") = operation;
    register uintptr_t a1 __asm__("a1") = argument;
    __asm__ volatile(".balign 16\n.option push\n.option norvc\n"
                     "slli zero, zero, 0x1f\n ebreak\n srai zero, zero, 7\n.option pop"
                     : "+r"(a0) : "r"(a1) : "memory");
}

void board_write(const char *text)
{
    semihost(WRITE_STRING, (uintptr_t)text);
}

static uint64_t retired(void)
{
    uint32_t high, low, again;
    do {
        __asm__ volatile("csrr %0, minstreth\n csrr %1, minstret\n csrr %2, minstreth"
                         : "=r"(high), "=r"(low), "=r"(again));
    } while (high != again);
    return ((uint64_t)high << 32) | low;
}

void board_count_start(void)
{
    started = retired();
}

uint64_t board_count_stop(void)
{
    return retired() - started;
}

void board_spin(uint32_t turns)
{
    __asm__ volatile("1: addi %0, %0, -1\n bnez %0, 1b" : "+r"(turns));
}

__attribute__((aligned(4))) static void on_trap(void)
{
    board_write("the processor faulted\n");
    semihost(EXIT, RUN_TIME_ERROR);
}

__attribute__((used)) static void start(void)
{
    __asm__ volatile("csrw mtvec, %0" : : "r"(on_trap));
    const uint32_t *source = board_data_source;
    for (volatile uint32_t *word = board_data; word < board_data_end; word++) {
        *word = *source++;
    }
    for (volatile uint32_t *word = board_bss; word < board_bss_end; word++) {
        *word = 0u;
    }
    semihost(EXIT, (main() == 0) ? APPLICATION_EXIT : RUN_TIME_ERROR);
}

/* Sets the stack, and turns the floating-point unit on. */
__attribute__((section(".start"), naked)) void board_reset(void)
{
    __asm__ volatile("la sp, board_stack_top\n li t0, 0x2000\n csrs mstatus, t0\n j start");
}
