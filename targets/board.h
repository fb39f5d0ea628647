/* What a board gives the program that runs on it. Its start-up code calls main(). */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

void board_write(const char *text);

/* Counts the instructions between the two calls, plus a constant. Zero if it cannot. */
void board_count_start(void);
uint64_t board_count_stop(void);

/* A loop of exactly two instructions a turn, by which the counter is checked. */
void board_spin(uint32_t turns);

#ifdef __cplusplus
}
#endif

#if defined(__arm__) || defined(__aarch64__)
#define BOARD_STACK_POINTER(to) __asm__ volatile("mov %0, sp" : "=r"(to))
#elif defined(__riscv)
#define BOARD_STACK_POINTER(to) __asm__ volatile("mv %0, sp" : "=r"(to))
#elif defined(__x86_64__)
#define BOARD_STACK_POINTER(to) __asm__ volatile("mov %%rsp, %0" : "=r"(to))
#endif

#endif
