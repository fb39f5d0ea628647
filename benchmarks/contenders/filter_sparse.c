/*
 * A covariance filter as autopilots have it: the upper triangle alone, straight code for the entries
 * that F, Q and A have, and a gate on each row in turn. benchmarks/sparse_filter.py writes that code.
 */
#include "filter.h"

#define UNROLL _Pragma("GCC unroll 32")

static REAL F[N][N], Q[N][N], A[M][N], noise[M], y[M], x[N], P[N][N];

void filter_start(const REAL *given, const REAL *std)
{
    for (int i = 0; i < N; i++) {
        x[i] = given[i];
        for (int j = 0; j < N; j++) {
            P[i][j] = i == j ? std[i] * std[i] : 0;
        }
    }
}

void filter_load_step(const REAL *given_F, const REAL *G)
{
    for (int i = 0; i < N * N; i++) {
        F[i / N][i % N] = given_F[i];
        Q[i / N][i % N] = 0;
        for (int k = 0; k < N; k++) {
            Q[i / N][i % N] += G[i / N * N + k] * G[i % N * N + k];
        }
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

/* P -= gain spread', and in Joseph's form also -= left gain'. */
__attribute__((noinline)) static void take_row(const REAL *restrict gain, const REAL *restrict spread,
    const REAL *restrict left, REAL innovation)
{
    UNROLL
    for (int i = 0; i < N; i++) {
        x[i] += gain[i] * innovation;
        UNROLL
        for (int j = i; j < N; j++) {
            const REAL plain = P[i][j] - gain[i] * spread[j];
            P[i][j] = JOSEPH ? plain - left[i] * gain[j] : plain;
        }
    }
}

#include "straight.h" /* filter_predict and filter_update */

void filter_read(REAL *estimate, REAL *variance)
{
    for (int i = 0; i < N; i++) {
        estimate[i] = x[i];
        variance[i] = P[i][i];
    }
}
