/* A plain UD filter: Thornton's time step, and Bierman's update with a gate on each row in turn. */
#include "filter_inputs.h"

static REAL U[N][N], D[N]; /* cov = U D U', with ones on the diagonal of U */

void filter_start(const REAL *given, const REAL *std)
{
    for (int i = 0; i < N; i++) {
        x[i] = given[i];
        D[i] = std[i] * std[i];
        for (int j = 0; j < N; j++) {
            U[i][j] = i == j;
        }
    }
}

/* Weighted Gram-Schmidt on the rows of [F U, G], from the last. */
void filter_predict(void)
{
    static REAL W[N][2 * N];
    REAL weight[N], weighted[2 * N];
    move_x();
    for (int i = 0; i < N; i++) {
        weight[i] = D[i];
        for (int j = 0; j < N; j++) {
            REAL sum = F[i][j];
            for (int k = 0; k < j; k++) {
                sum += F[i][k] * U[k][j];
            }
            W[i][j] = sum;
            W[i][N + j] = G[i][j];
        }
    }
    for (int j = N - 1; j >= 0; j--) {
        REAL d = 0;
        for (int k = 0; k < N; k++) {
            weighted[k] = weight[k] * W[j][k];
            weighted[N + k] = W[j][N + k];
            d += weighted[k] * W[j][k] + W[j][N + k] * W[j][N + k];
        }
        D[j] = d;
        for (int i = 0; i < j; i++) {
            REAL sum = 0;
            for (int k = 0; k < 2 * N; k++) {
                sum += W[i][k] * weighted[k];
            }
            const REAL u = d > 0 ? sum / d : 0;
            U[i][j] = u;
            for (int k = 0; k < 2 * N; k++) {
                W[i][k] -= u * W[j][k];
            }
        }
    }
}

void filter_update(int tested)
{
    for (int row = 0; row < M; row++) {
        REAL f[N], gain[N], innovation = y[row], total = noise[row];
        for (int j = 0; j < N; j++) {
            REAL sum = A[row][j];
            for (int k = 0; k < j; k++) {
                sum += A[row][k] * U[k][j];
            }
            f[j] = sum;
            gain[j] = D[j] * sum;
            total += gain[j] * sum;
            innovation -= A[row][j] * x[j];
        }
        if (tested && innovation * innovation > GATE * total) {
            continue;
        }
        REAL variance = noise[row];
        for (int j = 0; j < N; j++) {
            const REAL before = variance, own = gain[j];
            const REAL lambda = before > 0 ? -f[j] / before : 0;
            variance += f[j] * own;
            D[j] *= variance > 0 ? before / variance : 1;
            for (int k = 0; k < j; k++) {
                const REAL u = U[k][j];
                U[k][j] = u + lambda * gain[k];
                gain[k] += own * u;
            }
        }
        const REAL step = innovation / variance;
        for (int j = 0; j < N; j++) {
            x[j] += gain[j] * step;
        }
    }
}

void filter_read(REAL *estimate, REAL *variance)
{
    for (int i = 0; i < N; i++) {
        estimate[i] = x[i];
        variance[i] = 0;
        for (int j = i; j < N; j++) {
            variance[i] += U[i][j] * D[j] * U[i][j];
        }
    }
}
