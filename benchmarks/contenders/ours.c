/* A generated kernel named `ours`. */
#include "ours.h"

#include "job.h"

static ours_model model;
static REAL data[M];
static ours_workspace ws;
#ifdef JOB_S
static ours_snoop_result result;
#else
static ours_alternative alternative;
static ours_glr_result result;
#endif

void job_load(const REAL *A, const REAL *y, const REAL *B, const REAL *c)
{
#ifdef RUN_TIME_SIZES
    model.measurements = M;
    model.parameters = N;
#endif
    for (int i = 0; i < M; i++) {
        for (int j = 0; j < N; j++) {
            model.A[i][j] = A[i * N + j];
        }
        data[i] = y[i];
#ifdef JOB_S
        model.std[i] = B[i * M + i];
        (void)c;
#else
        for (int j = 0; j < M; j++) {
            model.B[i][j] = B[i * M + j];
        }
        alternative.dimension = 1;
        alternative.column[0][i] = c[i];
#endif
    }
}

void job_run(void)
{
#ifdef JOB_S
    (void)ours_snoop(&model, data, &ws, &result);
#else
    (void)ours_glr(&model, data, &alternative, &ws, &result);
#endif
}

void job_read(REAL *out)
{
    out[0] = result.test.statistic;
    for (int j = 0; j < N; j++) {
        out[1 + j] = result.x[j];
    }
#ifdef JOB_S
    for (int i = 0; i < M; i++) {
        out[1 + N + i] = result.w[i];
    }
#endif
}
