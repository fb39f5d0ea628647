/* What every filter implements, for N states and M independent rows, fixed at compile time. */
#ifndef FILTER_H
#define FILTER_H

#include "sizes.h" /* M, N and REAL */

#define GATE ((REAL)10.827566) /* chi-square at 0.001, for one row */

/* These keep their inputs, given by rows, in the layout that the filter likes. Not measured. */
void filter_start(const REAL *x, const REAL *std);
void filter_load_step(const REAL *F, const REAL *G);
void filter_load_rows(const REAL *A, const REAL *std, const REAL *y);

/* The measured parts: x = F x + G u with N sources u, and the rows with or without their test. */
void filter_predict(void);
void filter_update(int tested);

/* x, and the variances. Not measured. */
void filter_read(REAL *x, REAL *variance);

#endif
