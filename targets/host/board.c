/* This machine as a board. On x86-64 Linux it counts instructions by trapping after each one. */
#define _POSIX_C_SOURCE 200809L
#include "board.h"

#include <signal.h>
#include <stdio.h>

void board_write(const char *text)
{
    fputs(text, stdout);
}

#if defined(__x86_64__) && defined(__linux__) && BOARD_COUNTS
static volatile uint64_t steps;

static void on_trap(int number)
{
    (void)number;
    steps++;
}

void board_count_start(void)
{
    static struct sigaction action;
    action.sa_handler = on_trap;
    sigaction(SIGTRAP, &action, NULL);
    steps = 0u;
    __asm__ volatile("pushfq\n orq $0x100, (%%rsp)\n popfq" : : : "memory", "cc");
}

uint64_t board_count_stop(void)
{
    __asm__ volatile("pushfq\n andq $-0x101, (%%rsp)\n popfq" : : : "memory", "cc");
    return steps;
}

void board_spin(uint32_t turns)
{
    __asm__ volatile("1: dec %0\n jnz 1b" : "+r"(turns) : : "cc");
}
#else
void board_count_start(void)
{
}

uint64_t board_count_stop(void)
{
    return 0u;
}

void board_spin(uint32_t turns)
{
    (void)turns;
}
#endif
