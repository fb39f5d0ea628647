/* The inputs of the plain filters. */
#include "filter.h"

static REAL F[N][N], G[N][N], A[M][N], noise[M], y[M], x[N];

void filter_load_step(const REAL *given_F, const REAL *given_G)
{
    for (int i = 0; i < N * N; i++) {
        F[i / N][i % N] = given_F[i];
        G[i / N][i % N] = given_G[i];
    }
}

void filter_load_rows(const REAL *given_A, const REAL *std, const REAL *given_y)
{
    for (int i = 0; i < M; i++) {
        for (int j = 0; j < N; j++) {
            A[i][j] = given_A[i * N + j];
        }
        noise[i] = std[i] * std[i];
        y[i] = given_y[i];
    }
}

static void move_x(void)
{
    REAL next[N];
    for (int i = 0; i < N; i++) {
        next[i] = 0;
        for (int j = 0; j < N; j++) {
            next[i] += F[i][j] * x[j];
        }
    }
    for (int i = 0; i < N; i++) {
        x[i] = next[i];
    }
}
