/* The plain C loop that a batch call is held against: epochs in memory, one result each. */
#include <string.h>

#include "ours.h"

enum { M = OURS_MAX_MEASUREMENTS, N = OURS_MAX_PARAMETERS };

void loop(const double *A, const double *y, const double *std, long epochs, ours_snoop_result *results)
{
    static ours_model model;
    static ours_workspace ws;
    for (long e = 0; e < epochs; e++) {
        memcpy(model.A, &A[e * M * N], sizeof model.A);
        memcpy(model.std, &std[e * M], sizeof model.std);
        (void)ours_snoop(&model, &y[e * M], &ws, &results[e]);
    }
}
