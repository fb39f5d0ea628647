/* A plain covariance filter, kept symmetric, with a gate on each row in turn. */
#include "filter_inputs.h"

static REAL P[N][N];

void filter_start(const REAL *given, const REAL *std)
{
    for (int i = 0; i < N; i++) {
        x[i] = given[i];
        for (int j = 0; j < N; j++) {
            P[i][j] = i == j ? std[i] * std[i] : 0;
        }
    }
}

/* P = F P F' + G G' */
void filter_predict(void)
{
    static REAL FP[N][N];
    move_x();
    for (int i = 0; i < N; i++) {
        for (int j = 0; j < N; j++) {
            REAL sum = 0;
            for (int k = 0; k < N; k++) {
                sum += F[i][k] * P[j][k];
            }
            FP[i][j] = sum;
        }
    }
    for (int i = 0; i < N; i++) {
        for (int j = 0; j <= i; j++) {
            REAL sum = 0;
            for (int k = 0; k < N; k++) {
                sum += FP[i][k] * F[j][k];
                sum += G[i][k] * G[j][k];
            }
            P[i][j] = P[j][i] = sum;
        }
    }
}

/* P -= P a a' P / (a' P a + noise) */
void filter_update(int tested)
{
    for (int row = 0; row < M; row++) {
        REAL spread[N], innovation = y[row], total = noise[row];
        for (int i = 0; i < N; i++) {
            REAL sum = 0;
            for (int k = 0; k < N; k++) {
                sum += P[i][k] * A[row][k];
            }
            spread[i] = sum;
            total += A[row][i] * sum;
            innovation -= A[row][i] * x[i];
        }
        if (tested && innovation * innovation > GATE * total) {
            continue;
        }
        for (int i = 0; i < N; i++) {
            const REAL gain = spread[i] / total;
            x[i] += gain * innovation;
            for (int j = 0; j <= i; j++) {
                P[i][j] = P[j][i] = P[i][j] - gain * spread[j];
            }
        }
    }
}

void filter_read(REAL *estimate, REAL *variance)
{
    for (int i = 0; i < N; i++) {
        estimate[i] = x[i];
        variance[i] = P[i][i];
    }
}
