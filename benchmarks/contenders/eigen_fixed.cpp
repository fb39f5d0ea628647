// Job S on a fixed model. Loading keeps all that does not depend on y, as explicit matrices: from the
// normal equations (NORMAL defined), or from a QR factorization.
#ifdef CORRELATED
#define EIGEN_UNROLLING_LIMIT 800 // which helps at that size only
#endif
#include <Eigen/Dense>

#include "job.h"

template <int R, int C> using Matrix = Eigen::Matrix<REAL, R, C>;

namespace {
struct {
    Matrix<M, N> X;    // the whitened design, or an orthonormal basis of it
    Matrix<N, N> to_x; // from X' z
    Matrix<M, M> white; // inv(B)
    Matrix<M, 1> weight, over_norm, y, w;
    Matrix<N, 1> x;
    REAL statistic;
} job;

#ifdef __arm__
// On the chip, columns of fixed lengths beat a full product. Eigen's triangular one wins nowhere.
template <int J = 0> EIGEN_ALWAYS_INLINE void whiten(Matrix<M, 1> &z)
{
    if constexpr (J < M) {
        z.tail<M - J>() += job.white.col(J).tail<M - J>() * job.y(J);
        whiten<J + 1>(z);
    }
}

template <int J = 0> EIGEN_ALWAYS_INLINE void multipliers(const Matrix<M, 1> &residual)
{
    if constexpr (J < M) {
        job.w(J) = job.white.col(J).tail<M - J>().dot(residual.tail<M - J>());
        multipliers<J + 1>(residual);
    }
}
#else
EIGEN_ALWAYS_INLINE void whiten(Matrix<M, 1> &z)
{
    z = job.white.lazyProduct(job.y);
}

EIGEN_ALWAYS_INLINE void multipliers(const Matrix<M, 1> &residual)
{
    job.w = job.white.transpose().lazyProduct(residual);
}
#endif
}

void job_load(const REAL *A, const REAL *y, const REAL *B, const REAL *)
{
    const Matrix<M, M> factor = Eigen::Map<const Matrix<M, M>>(B).transpose();
    job.white.setIdentity();
    for (int i = 0; i < M; i++) {
        for (int j = 0; j < i; j++) {
            job.white.row(i) -= factor(i, j) * job.white.row(j);
        }
        job.white.row(i) /= factor(i, i);
    }
    job.weight = job.white.diagonal();
    job.y = Eigen::Map<const Matrix<M, 1>>(y);
    const Matrix<M, N> Z = job.white.lazyProduct(Eigen::Map<const Matrix<N, M>>(A).transpose());
#ifdef NORMAL
    job.X = Z;
    job.to_x = Matrix<N, N>(Z.transpose().lazyProduct(Z)).llt().solve(Matrix<N, N>::Identity());
    const Matrix<M, N> dual = Z.lazyProduct(job.to_x);
#else
    const Eigen::HouseholderQR<Matrix<M, N>> qr(Z);
    job.X = qr.householderQ() * Matrix<M, N>::Identity();
    job.to_x = qr.matrixQR().topRows<N>().triangularView<Eigen::Upper>().solve(Matrix<N, N>::Identity());
    const Matrix<M, N> dual = job.X;
#endif
    for (int i = 0; i < M; i++) {
#ifdef CORRELATED
        const Matrix<M, 1> fault = job.white.col(i);
#else
        const Matrix<M, 1> fault = Matrix<M, 1>::Unit(i);
#endif
        job.over_norm(i) = 1 / (fault - dual * (job.X.transpose() * fault)).norm();
    }
}

void job_run(void)
{
#ifdef CORRELATED
    Matrix<M, 1> z = Matrix<M, 1>::Zero();
    whiten(z);
#else
    const Matrix<M, 1> z = job.weight.cwiseProduct(job.y);
#endif
    const Matrix<N, 1> along = job.X.transpose().lazyProduct(z);
    job.x = job.to_x.lazyProduct(along);
#ifdef NORMAL
    const Matrix<M, 1> residual = z - job.X.lazyProduct(job.x);
#else
    const Matrix<M, 1> residual = z - job.X.lazyProduct(along);
#endif
    job.statistic = residual.squaredNorm();
#ifdef CORRELATED
    multipliers(residual);
    job.w.array() *= job.over_norm.array();
#else
    job.w = residual.cwiseProduct(job.over_norm);
#endif
}

void job_read(REAL *out)
{
    out[0] = job.statistic;
    Eigen::Map<Matrix<N, 1>>(out + 1) = job.x;
    Eigen::Map<Matrix<M, 1>>(out + 1 + N) = job.w;
}
