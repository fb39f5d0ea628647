/* Runs a time step and a tested update on a board, between markers that the trace is cut at. */
#include "board.h"
#include "filter.h"
#include "inputs.h"

__attribute__((noinline)) void marker(void)
{
    __asm__ volatile("");
}

int main(void)
{
    static union {
        REAL value[2 * N];
        uint32_t bits[2 * N];
    } out;
    filter_start(x, prior);
    filter_load_step(F, G);
    filter_load_rows(A, std, first_y);
    filter_predict();
    filter_update(1);
    filter_load_rows(A, std, y);
    marker();
    filter_predict();
    marker();
    filter_update(1);
    marker();
    filter_read(out.value, &out.value[N]);
    for (int i = 0; i < 2 * N; i++) {
        char text[] = "00000000\n";
        for (int digit = 0; digit < 8; digit++) {
            text[7 - digit] = "0123456789abcdef"[(out.bits[i] >> (4 * digit)) & 15u];
        }
        board_write(text);
    }
    return 0;
}
