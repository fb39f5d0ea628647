/* Runs `protection` of a kernel named `ours` on a board, between markers that the trace is cut at. */
#include "board.h"
#include "inputs.h"
#include "ours.h"

enum { M = OURS_MAX_MEASUREMENTS, N = OURS_MAX_PARAMETERS };

__attribute__((noinline)) void marker(void)
{
    __asm__ volatile("");
}

int main(void)
{
    static ours_model model;
    static ours_threats threats = {.groups = 2, .group_prior = {1e-4f, 1e-4f}};
    static ours_workspace ws;
    static ours_protection_result result;
    for (int i = 0; i < M; i++) {
        for (int j = 0; j < N; j++) {
            model.A[i][j] = A[i * N + j];
        }
        model.std[i] = std[i];
        threats.row_prior[i] = row_prior[0];
        threats.nominal_bias[i] = 0.5f;
        threats.accuracy_std[i] = 0.75f * std[i];
        threats.member[A[i * N + 4] != 0.0f][i] = true;
    }
    marker();
    (void)ours_protection(&model, y, &threats, exclude[0] != 0.0f, &ws, &result);
    marker();
    for (int q = 0; q < OURS_PROTECTED; q++) {
        const union {
            float value;
            uint32_t bits;
        } level = {result.levels[q]};
        char text[] = "00000000\n";
        for (int digit = 0; digit < 8; digit++) {
            text[7 - digit] = "0123456789abcdef"[(level.bits >> (4 * digit)) & 15u];
        }
        board_write(text);
    }
    return 0;
}
