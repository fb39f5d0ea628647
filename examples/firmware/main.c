/* A complete firmware: a self-test at power-on, then fault exclusion on a stream of epochs. */
#include <stddef.h>

#include "board.h"
#include "raim.h"
#include "raim_selftest.h"

enum { SATELLITES = 9, EPOCHS = 20, FAULTY = 4 };

static const float line_of_sight[SATELLITES][3] = {
    {0.059f, 0.337f, 0.940f},   {0.742f, 0.520f, 0.423f},   {0.696f, -0.123f, 0.707f},
    {0.621f, -0.740f, 0.259f},  {-0.050f, -0.571f, 0.819f}, {-0.663f, -0.557f, 0.500f},
    {-0.936f, 0.082f, 0.342f},  {-0.492f, 0.587f, 0.643f},  {-0.254f, 0.949f, 0.184f},
};

/* Once the self-test has passed, its memory serves the receiver. */
static raim_selftest_memory memory;

/* Roughly standard normal. */
static float noise(void)
{
    static uint32_t state = 1u;
    float sum = -6.0f;
    for (int i = 0; i < 12; i++) {
        state = (state * 1664525u) + 1013904223u;
        sum += (float)(state >> 8) / 16777216.0f;
    }
    return sum;
}

/* Stands in for the tracking loops. One satellite sets, and one is 40 m off for three epochs. */
static void next_epoch(int epoch, raim_model *model, float *y)
{
    model->measurements = (epoch < 15) ? SATELLITES : (SATELLITES - 1);
    model->unknown_variance = false;
    for (int i = 0; i < model->measurements; i++) {
        for (int j = 0; j < 3; j++) {
            model->A[i][j] = -line_of_sight[i][j];
        }
        model->A[i][3] = 1.0f;
        model->std[i] = 0.8f / line_of_sight[i][2];
        y[i] = 10.0f + (model->std[i] * noise());
    }
    y[FAULTY] += ((epoch >= 10) && (epoch < 13)) ? 40.0f : 0.0f;
}

static void write_number(const char *label, int32_t number)
{
    const char digits[] = {(char)('0' + (number / 10)), (char)('0' + (number % 10)), '\0'};
    board_write(label);
    board_write(digits);
}

int main(void)
{
    raim_dia_result *const result = &memory.result.dia;
    if (raim_selftest(&memory) != 0) {
        board_write("self-test failed\n");
        return 1;
    }
    board_write("self-test passed\n");
    for (int epoch = 0; epoch < EPOCHS; epoch++) {
        next_epoch(epoch, &memory.model, memory.y);
        const raim_status status = raim_dia(&memory.model, memory.y, NULL, 0, &memory.ws, result);
        write_number("epoch ", epoch);
        if ((status == RAIM_OK) && (result->verdict == RAIM_ACCEPTED)) {
            board_write(": accepted");
        } else if ((status == RAIM_OK) && (result->verdict == RAIM_ADAPTED)) {
            for (int k = 0; k < result->excluded_count; k++) {
                write_number(": excluded satellite ", result->excluded[k]);
            }
        } else {
            board_write(": no position");
        }
        board_write("\n");
    }
    return 0;
}
