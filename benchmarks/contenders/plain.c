/* Whitening and Householder QR in plain loops. */
#include "stored.h"

#define SQRT(a) _Generic((a), float: __builtin_sqrtf, default: __builtin_sqrt)(a)

#ifdef JOB_S
enum { K = N };
#else
enum { K = N + 1 };
#endif

static REAL X[K + 1][M]; /* the whitened columns, then y */
static REAL inverse[K];

static void factor(void)
{
    for (int k = 0; k < K; k++) {
        REAL squares = 0;
        for (int i = k; i < M; i++) {
            squares += X[k][i] * X[k][i];
        }
        const REAL image = (X[k][k] < 0) ? SQRT(squares) : -SQRT(squares);
        X[k][k] -= image;
        const REAL scale = 1 / (image * X[k][k]);
        for (int j = k + 1; j <= K; j++) {
            REAL along = 0;
            for (int i = k; i < M; i++) {
                along += X[k][i] * X[j][i];
            }
            along *= scale;
            for (int i = k; i < M; i++) {
                X[j][i] += along * X[k][i];
            }
        }
        inverse[k] = 1 / image;
    }
    for (int k = N - 1; k >= 0; k--) {
        REAL sum = X[K][k];
        for (int j = k + 1; j < N; j++) {
            sum -= X[j][k] * out_x[j];
        }
        out_x[k] = sum * inverse[k];
    }
}

void job_run(void)
{
#ifdef JOB_S
    REAL weight[M];
    for (int i = 0; i < M; i++) {
        weight[i] = 1 / in_std[i];
        for (int j = 0; j < N; j++) {
            X[j][i] = in_A[j][i] * weight[i];
        }
        X[K][i] = in_y[i] * weight[i];
    }
    factor();
    REAL statistic = 0;
    for (int i = 0; i < M; i++) {
        REAL row[N], residual = in_y[i], leverage = 0;
        for (int k = 0; k < N; k++) {
            REAL sum = in_A[k][i] * weight[i];
            for (int j = 0; j < k; j++) {
                sum -= X[k][j] * row[j];
            }
            row[k] = sum * inverse[k];
            leverage += row[k] * row[k];
            residual -= in_A[k][i] * out_x[k];
        }
        residual *= weight[i];
        statistic += residual * residual;
        out_w[i] = residual / SQRT(1 - leverage);
    }
    out_statistic = statistic;
#else
    for (int i = 0; i < M; i++) {
        const REAL weight = 1 / in_B[i][i];
        for (int k = 0; k <= K; k++) {
            REAL sum = (k < N) ? in_A[k][i] : (k == N) ? in_c[i] : in_y[i];
            for (int j = 0; j < i; j++) {
                sum -= in_B[j][i] * X[k][j];
            }
            X[k][i] = sum * weight;
        }
    }
    factor();
    out_statistic = X[K][N] * X[K][N];
#endif
}
