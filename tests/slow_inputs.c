/* Counts CALL on the epochs of epochs.h. Then it changes each at random for STEPS steps, keeps every
 * change that does not make the call faster, and counts again. */
#include <stddef.h>

#include "board.h"
#include "unit.h"

enum { M = UNIT_MAX_MEASUREMENTS, N = UNIT_MAX_PARAMETERS };

typedef struct {
    unit_model model;
    float y[M];
} epoch;

#include "epochs.h"

static unit_workspace ws;
static RESULT result;
static unit_alternative alternatives[LISTED + 1];
#ifdef UNIT_MAX_GROUPS
static unit_group groups[LISTED + 1];
#endif

static int pick(int count)
{
    static uint32_t state = 1u;
    state = (state * 1664525u) + 1013904223u;
    return (int)((state >> 8) % (uint32_t)count);
}

static float draw(void)
{
    return ((float)pick(1 << 20) / 524288.0f) - 1.0f;
}

/* Of either sign, and of any size from 1 to 2^most. */
static float magnitude(int most)
{
    return draw() * (float)(1 << pick(most + 1));
}

static void change(epoch *e)
{
    unit_model *const model = &e->model;
    const int row = pick(M), other = pick(M), column = pick(N), second = pick(N), kind = pick(12);
    const int h = pick(LISTED + 1);
    const float size = magnitude(24), small = 1.0f / (float)(1 << pick(21));
    for (int i = 0; i < M; i++) {
        e->y[i] += (kind == 0) ? (size * model->A[i][column]) : 0.0f;
        e->y[i] += (kind == 1) ? (size * alternatives[h].column[0][i]) : 0.0f;
        model->A[i][column] = (kind == 2) ? (model->A[i][second] + (small * draw())) : model->A[i][column];
    }
    for (int j = 0; j < N; j++) {
        model->A[row][j] = (kind == 3) ? (model->A[other][j] + (small * draw())) : model->A[row][j];
    }
    model->A[row][column] = (kind == 4) ? magnitude(4) : model->A[row][column];
    model->std[row] = (kind == 5) ? small : model->std[row];
    model->std[row] = (kind == 6) ? model->std[other] : model->std[row];
    e->y[row] += (kind == 7 || kind == 8) ? (size * model->std[row]) : 0.0f;
    e->y[row] = (kind == 9) ? (draw() * model->std[row]) : e->y[row];
    e->y[row] *= (kind == 10) ? (1.0f + draw()) : 1.0f;
    model->unknown_variance = (kind == 11) != model->unknown_variance;
}

static uint64_t count(const epoch *e)
{
    board_count_start();
    (void)CALL;
    return board_count_stop();
}

static void report(const char *key, uint64_t value)
{
    char digits[] = " 0000000000000000\n";
    for (int digit = 16; value > 0u; digit--, value /= 16u) {
        digits[digit] = "0123456789abcdef"[value % 16u];
    }
    board_write(key);
    board_write(digits);
}

int main(void)
{
    static epoch slowest, trial;
    for (int h = 0; h < LISTED; h++) {
        alternatives[h].dimension = 1;
        for (int i = 0; i < M; i++) {
            alternatives[h].column[0][i] = draw();
#ifdef UNIT_MAX_GROUPS
            groups[h].member[i] = (i / UNIT_MAX_FAULT_DIMENSION) == h;
#endif
        }
    }
    for (size_t k = 0; k < sizeof epochs / sizeof *epochs; k++) {
        slowest = epochs[k];
#ifndef UNIT_MAX_GROUPS
        for (int i = 0; i < (3 * M) && LISTED >= 3; i++) { /* three of the alternatives are true */
            slowest.y[i % M] += 1e3f * alternatives[i / M].column[0][i % M];
        }
#endif
        uint64_t most = count(&slowest);
        report("given", most);
        for (int step = 0; step < STEPS; step++) {
            trial = slowest;
            for (int changes = pick(3); changes >= 0; changes--) {
                change(&trial);
            }
            const uint64_t instructions = count(&trial);
            if (instructions >= most) {
                most = instructions;
                slowest = trial;
            }
        }
        report("found", most);
    }
    return 0;
}
