// Eigen with fixed sizes: whitening, then the normal equations (NORMAL defined) or QR.
#include <Eigen/Dense>

#include "job.h"

template <int R, int C> using Matrix = Eigen::Matrix<REAL, R, C>;

namespace {
struct {
    Matrix<M, N> A;
    Matrix<M, M> B;
    Matrix<M, 1> std, y, c, w;
    Matrix<N, 1> x;
    REAL statistic;
} job;
}

void job_load(const REAL *A, const REAL *y, const REAL *B, const REAL *c)
{
    job.A = Eigen::Map<const Matrix<N, M>>(A).transpose();
    job.B = Eigen::Map<const Matrix<M, M>>(B).transpose();
    job.std = job.B.diagonal();
    job.y = Eigen::Map<const Matrix<M, 1>>(y);
    job.c = Eigen::Map<const Matrix<M, 1>>(c);
}

void job_read(REAL *out)
{
    out[0] = job.statistic;
    Eigen::Map<Matrix<N, 1>>(out + 1) = job.x;
    Eigen::Map<Matrix<M, 1>>(out + 1 + N) = job.w;
}

#ifdef JOB_S
void job_run(void)
{
    const Matrix<M, 1> weight = job.std.cwiseInverse();
    Matrix<M, N> X = weight.asDiagonal() * job.A;
    const Matrix<M, 1> y = weight.cwiseProduct(job.y);
#ifdef NORMAL
    Matrix<N, N> normal;
    for (int j = 0; j < N; j++) {
        for (int i = j; i < N; i++) {
            normal(i, j) = X.col(i).dot(X.col(j));
        }
    }
    const Eigen::LLT<Matrix<N, N>> llt(normal);
    job.x = llt.solve(X.transpose().lazyProduct(y));
    const Matrix<N, N> R = llt.matrixLLT().transpose();
#else
    const Eigen::HouseholderQR<Matrix<M, N>> qr(X);
    job.x = qr.solve(y);
    const Matrix<N, N> R = qr.matrixQR().topRows<N>();
#endif
    const Matrix<M, 1> residual = y - X.lazyProduct(job.x);
    // X inv(R) a column at a time, which at these sizes beats Eigen's blocked solver.
    for (int k = 0; k < N; k++) {
        for (int j = 0; j < k; j++) {
            X.col(k) -= R(j, k) * X.col(j);
        }
        X.col(k) *= 1 / R(k, k);
    }
    job.statistic = residual.squaredNorm();
    job.w = residual.array() / (1 - X.rowwise().squaredNorm().array()).sqrt();
}

#ifndef __arm__ // on the chip a second caller would change what is inlined
// The job on epochs as NumPy holds them, each with its row of results.
extern "C" void job_epochs(const REAL *A, const REAL *y, const REAL *std, long epochs, REAL *out)
{
    for (long e = 0; e < epochs; e++) {
        job.A = Eigen::Map<const Matrix<N, M>>(A + e * M * N).transpose();
        job.y = Eigen::Map<const Matrix<M, 1>>(y + e * M);
        job.std = Eigen::Map<const Matrix<M, 1>>(std + e * M);
        job_run();
        job_read(out + e * (1 + N + M));
    }
}
#endif
#else
void job_run(void)
{
    Eigen::Matrix<REAL, M, N + 2, Eigen::RowMajor> rows;
    rows << job.A, job.c, job.y;
    // A row at a time, for the same reason.
    for (int i = 0; i < M; i++) {
        Matrix<1, N + 2> row = rows.row(i);
        for (int j = 0; j < i; j++) {
            row -= job.B(i, j) * rows.row(j);
        }
        rows.row(i) = row * (1 / job.B(i, i));
    }
    const Matrix<M, N + 2> X = rows;
#ifdef NORMAL
    Matrix<N + 2, N + 1> normal;
    for (int j = 0; j < N + 1; j++) {
        for (int i = j; i < N + 2; i++) {
            normal(i, j) = X.col(i).dot(X.col(j));
        }
    }
    const Eigen::LLT<Matrix<N + 1, N + 1>> llt(normal.topRows<N + 1>());
    const Matrix<N + 1, 1> z = llt.matrixL().solve(normal.row(N + 1).transpose());
    job.x = llt.matrixLLT().topLeftCorner<N, N>().transpose().triangularView<Eigen::Upper>().solve(z.head<N>());
#else
    const Eigen::HouseholderQR<Matrix<M, N + 2>> qr(X);
    const Matrix<N + 1, 1> z = qr.matrixQR().col(N + 1).head<N + 1>();
    job.x = qr.matrixQR().topLeftCorner<N, N>().triangularView<Eigen::Upper>().solve(z.head<N>());
#endif
    job.statistic = z(N) * z(N);
}
#endif
