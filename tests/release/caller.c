/* A program written against the header of release 0.1.0. It returns 0, or prints what differs.
 * The kernel is named old. Define REAL, and one of DIAGONAL, TRIANGULAR and GENERAL. */
#include <math.h>
#include <stddef.h>
#include <stdio.h>

#include "old.h"
#include "old_selftest.h"

enum { M = 6, N = 2, P = 1, Q = 2, EXCLUSIONS = 3 };

static int failures;

#define CHECK(claim) ((claim) ? 0 : (failures++, printf("line %d: %s\n", __LINE__, #claim)))
#define NEAR(value, expected) CHECK(fabs((double)(value) - (expected)) < 1e-4)
/* Pointers to different types cannot be compared, so these do not compile if a type has changed. */
#define SCALAR(field, type) (void)sizeof(&(field) == (type *)NULL)
#define VECTOR(field, count) (void)sizeof(&(field) == (REAL(*)[count])NULL)
#define MATRIX(field, rows, columns) (void)sizeof(&(field) == (REAL(*)[rows][columns])NULL)

static old_model model;
static old_alternative alternative;
static old_workspace ws;
static const old_real y[M] = {10, 11, 9, 30, 10};

static void constants(void)
{
    const old_status statuses[] = {OLD_OK, OLD_BAD_ARGUMENT, OLD_NOT_FINITE, OLD_BAD_NOISE,
        OLD_OUT_OF_RANGE, OLD_RANK_DEFICIENT, OLD_FAULT_NOT_TESTABLE, OLD_NO_REDUNDANCY,
        OLD_CONTRADICTORY, OLD_INCONSISTENT};
    const old_verdict verdicts[] = {OLD_FAILED, OLD_ACCEPTED, OLD_ADAPTED, OLD_REJECTED,
        OLD_UNTESTABLE};
    for (int i = 0; i < 10; i++) {
        CHECK((int)statuses[i] == i);
    }
    for (int i = 0; i < 5; i++) {
        CHECK((int)verdicts[i] == i);
    }
#if OLD_MAX_MEASUREMENTS != 6 || OLD_MAX_PARAMETERS != 2 || OLD_MAX_CONSTRAINTS != 1 \
    || OLD_MAX_FAULT_DIMENSION != 2 || OLD_MAX_EXCLUSIONS != 3 || OLD_MAX_ALTERNATIVES != 256
#error "a capacity has changed"
#endif
}

/* Five readings of one value, of unit variance. The fourth is 20 too large. */
static void describe(void)
{
    SCALAR(model.measurements, int32_t);
    SCALAR(model.parameters, int32_t);
    SCALAR(model.constraints, int32_t);
    SCALAR(model.unknown_variance, bool);
    MATRIX(model.A, M, N);
    MATRIX(model.E, P, N);
    VECTOR(model.d, P);
    SCALAR(alternative.dimension, int32_t);
    MATRIX(alternative.column, Q, M);
    model.measurements = 5;
    model.parameters = 1;
    alternative.dimension = 1;
    alternative.column[0][3] = 1;
    for (int i = 0; i < 5; i++) {
        model.A[i][0] = 1;
    }
#ifdef DIAGONAL
    VECTOR(model.std, M);
    for (int i = 0; i < 5; i++) {
        model.std[i] = 1;
    }
#else
    static old_covariance_matrix covariance;
    MATRIX(covariance.V, M, M);
    MATRIX(model.B, M, M);
    SCALAR(model.from_covariance, bool);
    for (int i = 0; i < 5; i++) {
        covariance.V[i][i] = 1;
    }
    CHECK(old_cholesky(&covariance, &ws, &model) == OLD_OK);
#endif
#ifdef GENERAL
    SCALAR(model.noise_columns, int32_t);
    CHECK(model.noise_columns == 5);
#endif
}

static void glr(void)
{
    old_glr_result result;
    const old_test *test = &result.test;
    SCALAR(result.test.uncertain, bool);
    SCALAR(result.test.dof, int32_t);
    SCALAR(result.test.denominator_dof, int32_t);
    SCALAR(result.test.statistic, REAL);
    SCALAR(result.test.critical_value, REAL);
    SCALAR(result.test.error_bound, REAL);
    VECTOR(result.x, N);
    VECTOR(result.x_alt, N);
    VECTOR(result.bias, Q);
    CHECK(old_glr(&model, y, &alternative, &ws, &result) == OLD_OK);
    CHECK(test->verdict == OLD_REJECTED && !test->uncertain);
    CHECK(test->dof == 1 && test->denominator_dof == -1);
    NEAR(test->statistic / 320, 1);
    NEAR(test->critical_value, 10.82757);
    NEAR(result.x[0], 14);
    NEAR(result.x_alt[0], 10);
    NEAR(result.bias[0], 20);
}

static void snoop(void)
{
    old_snoop_result result;
    const old_real broken[M] = {10, 11, (old_real)NAN, 30, 10};
    SCALAR(result.variance_factor, REAL);
    SCALAR(ws.culprit, int32_t);
    VECTOR(result.x, N);
    VECTOR(result.residuals, M);
    VECTOR(result.w, M);
    CHECK(old_snoop(&model, y, &ws, &result) == OLD_OK);
    NEAR(result.variance_factor, 80.5);
    NEAR(result.residuals[3], 16);
    NEAR(result.w[3], 17.88854);
    CHECK(old_snoop(&model, broken, &ws, &result) == OLD_NOT_FINITE);
    CHECK(result.test.verdict == OLD_FAILED && ws.culprit == 2);
}

static void dia(void)
{
    old_dia_result result;
    const old_dia_step *steps = result.steps;
    SCALAR(result.ambiguous, bool);
    SCALAR(result.uncertain, bool);
    SCALAR(result.step_count, int32_t);
    SCALAR(result.excluded_count, int32_t);
    SCALAR(result.excluded[0], int32_t);
    SCALAR(result.steps[0].identified, int32_t);
    VECTOR(result.x, N);
    VECTOR(result.w, M);
    CHECK(sizeof result.excluded >= EXCLUSIONS * Q * sizeof(int32_t));
    CHECK(sizeof result.steps >= (EXCLUSIONS + 1) * sizeof *steps);
    CHECK(old_dia(&model, y, NULL, 0, &ws, &result) == OLD_OK);
    CHECK(result.verdict == OLD_ADAPTED && result.excluded_count == 1 && result.excluded[0] == 3);
    CHECK(result.step_count == 2 && steps[0].identified == 3 && steps[1].identified == -1);
    NEAR(steps[1].test.statistic, 2);
    NEAR(result.variance_factor, 2.0 / 3);
    NEAR(result.x[0], 10);
    CHECK(old_dia(&model, y, &alternative, 1, &ws, &result) == OLD_OK);
    CHECK(steps[0].identified == 0);
}

static void reliability(void)
{
    old_reliability_result result;
    VECTOR(result.mdb, M);
    VECTOR(result.redundancy, M);
    VECTOR(result.bias_to_noise, M);
    MATRIX(result.x_shift, M, N);
    MATRIX(result.mdb_ellipsoid, Q, Q);
    MATRIX(result.U, N, N);
    MATRIX(result.R, N, N);
    CHECK(old_reliability(&model, &alternative, &ws, &result) == OLD_OK);
    NEAR(result.mdb[0], 4.61988);
    NEAR(result.redundancy[0], 0.8);
    NEAR(result.bias_to_noise[0], 4.26866);
    NEAR(result.x_shift[0][0], 0.92398);
    NEAR(fabs((double)result.mdb_ellipsoid[0][0]), 4.61988);
    NEAR(pow((double)(result.R[0][0] / result.U[0][0]), 2), 0.2);
}

static void covariance(void)
{
    old_covariance_result result;
    old_uncorrelated_residuals_result rest;
    MATRIX(result.U, N, N);
    MATRIX(result.R, N, N);
    MATRIX(result.matrix, N, N);
    MATRIX(result.bias_R, Q, Q);
    SCALAR(rest.count, int32_t);
    VECTOR(rest.residuals, M);
    CHECK(old_covariance(&model, &alternative, &ws, &result) == OLD_OK);
    NEAR(result.matrix[0][0], 0.25);
    NEAR(result.bias_R[0][0] * result.bias_R[0][0], 1.25);
    CHECK(old_uncorrelated_residuals(&model, y, NULL, &ws, &rest) == OLD_OK && rest.count == 4);
}

/* An estimate that firmware stored as plain numbers: x, x_low, U and R, the matrices by rows. */
static void sequential(void)
{
    const union {
        REAL stored[2 * N + 2 * N * N];
        old_estimate estimate;
    } prior = {{19.5, 0, 0.5, 0, 10, 0, 0, 0, 2, 0, 0, 0}};
    old_sequential_result result;
    CHECK(sizeof(old_estimate) == sizeof prior.stored);
    CHECK(offsetof(old_estimate, x) == 0 && offsetof(old_estimate, x_low) == N * sizeof(REAL));
    CHECK(offsetof(old_estimate, U) == 2 * N * sizeof(REAL));
    CHECK(offsetof(old_estimate, R) == (2 * N + N * N) * sizeof(REAL));
    CHECK(old_sequential(&model, y, &prior.estimate, &ws, &result) == OLD_OK);
    CHECK(result.test.dof == 5);
    NEAR(result.estimate.x[0] + result.estimate.x_low[0], 19);
    NEAR(pow((double)(result.estimate.U[0][0] / result.estimate.R[0][0]), 2), 30);
}

static void constraint_tests(void)
{
    const bool chosen[P] = {true};
    old_constraint_tests_result result;
    SCALAR(result.extreme, int32_t);
    SCALAR(result.extreme_critical_value, REAL);
    VECTOR(result.multipliers, P);
    VECTOR(result.normalized, P);
    VECTOR(result.studentized, P);
    model.constraints = 1;
    model.E[0][0] = 1;
    model.d[0] = 13;
    CHECK(old_constraint_tests(&model, y, chosen, &ws, &result) == OLD_OK && result.extreme == 0);
    NEAR(result.test.statistic, 5);
    NEAR(result.multipliers[0], 5);
}

int main(void)
{
    static old_selftest_memory memory;
    SCALAR(memory.digest, uint32_t);
    CHECK(old_selftest(&memory) == 0);
    constants();
    describe();
    glr();
    snoop();
    dia();
    reliability();
    covariance();
    sequential();
    constraint_tests();
    return failures;
}
