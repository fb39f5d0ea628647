/* Inputs and outputs for the contenders in plain arrays. A and B are kept by columns. */
#include "job.h"

static REAL in_A[N][M], in_B[M][M], in_std[M], in_y[M], in_c[M];
static REAL out_statistic, out_x[N], out_w[M];

void job_load(const REAL *A, const REAL *y, const REAL *B, const REAL *c)
{
    for (int i = 0; i < M; i++) {
        for (int j = 0; j < N; j++) {
            in_A[j][i] = A[i * N + j];
        }
        for (int j = 0; j < M; j++) {
            in_B[j][i] = B[i * M + j];
        }
        in_std[i] = B[i * M + i];
        in_y[i] = y[i];
        in_c[i] = c[i];
    }
}

void job_read(REAL *out)
{
    out[0] = out_statistic;
    for (int j = 0; j < N; j++) {
        out[1 + j] = out_x[j];
    }
    for (int i = 0; i < M; i++) {
        out[1 + N + i] = out_w[i];
    }
}
