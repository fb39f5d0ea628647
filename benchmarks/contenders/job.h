/*
 * What every contender implements, for sizes M x N fixed at compile time.
 *
 * Job S (JOB_S defined): from A, y and standard deviations, the overall statistic, x and every w.
 * Job G: from A, one column c, y and a lower triangular B, the statistic against c, and x.
 */
#ifndef JOB_H
#define JOB_H

#include "sizes.h" /* M, N and REAL */

#ifdef __cplusplus
extern "C" {
#endif

/* Keeps the inputs, given by rows, in the layout that the contender likes best. Not measured. */
void job_load(const REAL *A, const REAL *y, const REAL *B, const REAL *c);

/* The measured part. It must leave the loaded inputs as they are. */
void job_run(void);

/* The statistic, then x, then for job S every w. Not measured. */
void job_read(REAL *out);

#ifdef __cplusplus
}
#endif

#endif
