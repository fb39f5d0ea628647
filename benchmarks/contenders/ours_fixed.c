/* Job S on a fixed model by `dia`: prepared as it is loaded, or with PLAIN defined, factored for each y. */
#include <stddef.h>

#include "ours.h"

#include "job.h"

static ours_model model;
static ours_prepared prepared;
static REAL data[M];
static ours_workspace ws;
static ours_dia_result result;

void job_load(const REAL *A, const REAL *y, const REAL *B, const REAL *c)
{
    (void)c;
    for (int i = 0; i < M; i++) {
        for (int j = 0; j < N; j++) {
            model.A[i][j] = A[i * N + j];
        }
        data[i] = y[i];
#ifdef CORRELATED
        for (int j = 0; j < M; j++) {
            model.B[i][j] = B[i * M + j];
        }
#else
        model.std[i] = B[i * M + i];
#endif
    }
    (void)ours_prepare(&model, &ws, &prepared);
}

void job_run(void)
{
#ifdef PLAIN
    (void)ours_dia(&model, data, NULL, 0, &ws, &result);
#else
    (void)ours_dia_prepared(&prepared, data, &ws, &result);
#endif
}

void job_read(REAL *out)
{
    out[0] = result.steps[0].test.statistic;
    for (int j = 0; j < N; j++) {
        out[1 + j] = result.x[j];
    }
    for (int i = 0; i < M; i++) {
        out[1 + N + i] = result.w[i];
    }
}
