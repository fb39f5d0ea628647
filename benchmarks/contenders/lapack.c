/* LAPACK in float64, with its workspace given: geqrf for job S, ggqrf for job G. */
#include <math.h>
#include <string.h>

#include "stored.h"

void dgeqrf_(const int *, const int *, double *, const int *, double *, double *, const int *, int *);
void dggqrf_(const int *, const int *, const int *, double *, const int *, double *, double *,
             const int *, double *, double *, const int *, int *);
void dorm2r_(const char *, const char *, const int *, const int *, const int *, double *, const int *,
             const double *, double *, const int *, double *, int *, size_t, size_t);
void dtrsv_(const char *, const char *, const char *, const int *, const double *, const int *,
            double *, const int *);
void dtrsm_(const char *, const char *, const char *, const char *, const int *, const int *,
            const double *, const double *, const int *, double *, const int *);

static const int m = M, n = N, n1 = N + 1, dof = M - N, one = 1, room = 128 * M;
static double X[N + 1][M], tau[M], work[128 * M];

#ifdef JOB_S
void job_run(void)
{
    static double whitened[N + 1][M];
    const double unit = 1;
    int info;
    for (int i = 0; i < M; i++) {
        const double weight = 1 / in_std[i];
        for (int j = 0; j < N; j++) {
            whitened[j][i] = in_A[j][i] * weight;
        }
        whitened[N][i] = in_y[i] * weight;
    }
    memcpy(X, whitened, sizeof X);
    dgeqrf_(&m, &n1, X[0], &m, tau, work, &room, &info);
    out_statistic = X[N][N] * X[N][N];
    memcpy(out_x, X[N], sizeof out_x);
    dtrsv_("U", "N", "N", &n, X[0], &m, out_x, &one);
    for (int j = 0; j < N; j++) {
        for (int i = 0; i < M; i++) {
            whitened[N][i] -= whitened[j][i] * out_x[j];
        }
    }
    dtrsm_("R", "U", "N", "N", &m, &n, &unit, X[0], &m, whitened[0], &m);
    for (int i = 0; i < M; i++) {
        double leverage = 0;
        for (int j = 0; j < N; j++) {
            leverage += whitened[j][i] * whitened[j][i];
        }
        out_w[i] = whitened[N][i] / sqrt(1 - leverage);
    }
}
#else
void job_run(void)
{
    static double R[M][M], tau_B[M], z[M];
    int info;
    memcpy(X, in_A, sizeof in_A);
    memcpy(X[N], in_c, sizeof in_c);
    memcpy(R, in_B, sizeof R);
    memcpy(z, in_y, sizeof z);
    dggqrf_(&m, &n1, &m, X[0], &m, tau, R[0], &m, tau_B, work, &room, &info);
    dorm2r_("L", "T", &m, &one, &n1, X[0], &m, tau, z, &m, work, &info, 1, 1);
    dtrsv_("U", "N", "N", &dof, &R[N][N], &m, &z[N], &one);
    out_statistic = z[N] * z[N];
    for (int j = 0; j < N; j++) {
        out_x[j] = z[j];
        for (int i = N; i < M; i++) {
            out_x[j] -= R[i][j] * z[i];
        }
    }
    dtrsv_("U", "N", "N", &n, X[0], &m, out_x, &one);
}
#endif
