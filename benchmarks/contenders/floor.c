/* The normal equations with every loop over the parameters unrolled, and no check of any kind. */
#include "job.h"

#define SQRT(a) _Generic((a), float: __builtin_sqrtf, default: __builtin_sqrt)(a)
#define EACH(k, first, end) _Pragma("GCC unroll 16") for (int k = (first); k < (end); k++)

#ifdef JOB_S
enum { K = N };
#else
enum { K = N + 1 };
#endif

static REAL rows[M][K + 1]; /* A, then c for job G, then y */
static REAL noise[M][M], std[M];
static REAL Z[M][K + 1];
static REAL statistic, x[N], w[M];

void job_load(const REAL *A, const REAL *y, const REAL *B, const REAL *c)
{
    for (int i = 0; i < M; i++) {
        for (int j = 0; j < K; j++) {
            rows[i][j] = (j < N) ? A[i * N + j] : c[i];
        }
        for (int j = 0; j < M; j++) {
            noise[i][j] = B[i * M + j];
        }
        rows[i][K] = y[i];
        std[i] = B[i * M + i];
    }
}

void job_read(REAL *out)
{
    out[0] = statistic;
    for (int j = 0; j < N + M; j++) {
        out[1 + j] = (j < N) ? x[j] : w[j - N];
    }
}

void job_run(void)
{
    REAL G[K][K + 1], inverse[K], solution[N];
#ifdef JOB_G
    _Static_assert(M % 2 == 0, "whitening takes two rows at a time");
    for (int i = 0; i < M; i += 2) {
        REAL upper[K + 1], lower[K + 1];
        EACH(k, 0, K + 1) upper[k] = rows[i][k], lower[k] = rows[i + 1][k];
        for (int j = 0; j < i; j++) {
            EACH(k, 0, K + 1) upper[k] -= noise[i][j] * Z[j][k], lower[k] -= noise[i + 1][j] * Z[j][k];
        }
        const REAL first = 1 / std[i], second = 1 / std[i + 1];
        EACH(k, 0, K + 1) Z[i][k] = upper[k] * first;
        EACH(k, 0, K + 1) Z[i + 1][k] = (lower[k] - noise[i + 1][i] * Z[i][k]) * second;
    }
#endif
    EACH(k, 0, K) EACH(j, k, K + 1) G[k][j] = 0;
    for (int i = 0; i < M; i++) {
#ifdef JOB_S
        const REAL weight = 1 / std[i];
        EACH(k, 0, K + 1) Z[i][k] = rows[i][k] * weight;
#endif
        EACH(k, 0, K) EACH(j, k, K + 1) G[k][j] += Z[i][k] * Z[i][j];
    }
    EACH(k, 0, K) { /* Cholesky, the right-hand side included */
        inverse[k] = 1 / SQRT(G[k][k]);
        EACH(j, k + 1, K + 1) G[k][j] *= inverse[k];
        EACH(i, k + 1, K) EACH(j, i, K + 1) G[i][j] -= G[k][i] * G[k][j];
    }
    EACH(back, 0, N) {
        const int k = N - 1 - back;
        REAL sum = G[k][K];
        EACH(j, k + 1, N) sum -= G[k][j] * solution[j];
        x[k] = solution[k] = sum * inverse[k];
    }
#ifdef JOB_S
    REAL squares = 0;
    for (int i = 0; i < M; i++) {
        REAL row[N], residual = Z[i][K], redundancy = 1;
        EACH(k, 0, N) {
            row[k] = Z[i][k];
            residual -= row[k] * solution[k];
            EACH(j, 0, k) row[k] -= G[j][k] * row[j];
            row[k] *= inverse[k];
            redundancy -= row[k] * row[k];
        }
        squares += residual * residual;
        w[i] = residual / SQRT(redundancy);
    }
    statistic = squares;
#else
    statistic = G[N][K] * G[N][K];
#endif
}
