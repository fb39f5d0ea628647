/* A generated kernel named `ours`. It updates its estimate in place. */
#include "ours.h"

#include "filter.h"

static ours_model model;
static REAL data[M];
static ours_transition transition = {.noise_columns = NOISES};
static ours_workspace ws;
static ours_sequential_dia_result decided;
static ours_sequential_result added;
static ours_estimate *const estimate = &decided.estimate;

void filter_start(const REAL *x, const REAL *std)
{
    *estimate = (ours_estimate){0};
    for (int j = 0; j < N; j++) {
        (void)ours_reset(estimate, j, x[j], std[j], &ws, estimate);
    }
}

void filter_load_step(const REAL *F, const REAL *G)
{
    for (int i = 0; i < N * N; i++) {
        transition.F[i / N][i % N] = F[i];
        transition.G[i / N][i % N] = G[i];
    }
}

void filter_load_rows(const REAL *A, const REAL *std, const REAL *y)
{
    for (int i = 0; i < M; i++) {
        for (int j = 0; j < N; j++) {
            model.A[i][j] = A[i * N + j];
        }
        model.std[i] = std[i];
        data[i] = y[i];
    }
}

void filter_predict(void)
{
    (void)ours_predict(&transition, estimate, &ws, estimate);
}

void filter_update(int tested)
{
    if (tested) {
        (void)ours_sequential_dia(&model, data, estimate, &ws, &decided);
    } else {
        (void)ours_sequential(&model, data, estimate, &ws, &added);
        *estimate = added.estimate;
    }
}

void filter_read(REAL *x, REAL *variance)
{
    for (int i = 0; i < N; i++) {
        x[i] = estimate->x[i];
        variance[i] = 0;
        for (int j = i; j < N; j++) {
            variance[i] += estimate->R[i][j] * estimate->R[i][j];
        }
    }
}
