/* Runs the job once on a board, between two markers that the trace is cut at. */
#include "board.h"
#include "inputs.h"
#include "job.h"

__attribute__((noinline)) void marker(void)
{
    __asm__ volatile("");
}

int main(void)
{
    static union {
        REAL value[1 + N + M];
        uint32_t bits[1 + N + M];
    } out;
    job_load(A, y, B, c);
    marker();
    job_run();
    marker();
    job_read(out.value);
    for (int i = 0; i < 1 + N + M; i++) {
        char text[] = "00000000\n";
        for (int digit = 0; digit < 8; digit++) {
            text[7 - digit] = "0123456789abcdef"[(out.bits[i] >> (4 * digit)) & 15u];
        }
        board_write(text);
    }
    return 0;
}
