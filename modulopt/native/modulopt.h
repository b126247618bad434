/* modulopt's solvers for C and C++, by ask and tell. The manual's page "C and Fortran" has more.
 *
 *     cc model.c $(modulopt config --cflags --libs)
 *
 * No function prints or exits. An error returns -1 or NULL, leaves the run as it was, and is
 * described by modulopt_message. Threads may each have runs of their own. */

#ifndef MODULOPT_H
#define MODULOPT_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct modulopt_run modulopt_run;

/* Begins a run from the n entries of x0. `options` are the words that choose the solver in
 * `modulopt init`, such as "--solver n1cv2 --tolerance 1e-8"; "" gives M1QN3. The bounds may be
 * infinite. With `weights`, the metric is diagonal, and g must hold the partial derivatives over
 * the weights. The last three may be NULL, and all arrays are copied. */
modulopt_run *modulopt_start(const char *options, int64_t n, const double *x0,
                             const double *lower, const double *upper, const double *weights);

/* Goes on from a save, which has the bounds. The solver and the weights must be the same. */
modulopt_run *modulopt_resume(const char *options, int64_t n, const char *path,
                              const double *weights);

/* Returns 1 and fills x with the point to simulate, or returns 0 if the run is done. */
int modulopt_ask(modulopt_run *run, double *x);

/* The three answers: f and its gradient; "cannot compute at this x"; "end the run". They give 0. */
int modulopt_tell(modulopt_run *run, double f, const double *g);
int modulopt_fail(modulopt_run *run);
int modulopt_stop(modulopt_run *run);

/* Saves the whole state, atomically, for modulopt_resume or for Python. Returns 0. */
int modulopt_save(modulopt_run *run, const char *path);

/* Once the run is done: fills those of x, f and g that are not NULL, and returns 1 for a success
 * or else 0. modulopt_message then gives the status's name, a colon, and what to try next. */
int modulopt_result(modulopt_run *run, double *x, double *f, double *g);

/* Does nothing with NULL. */
void modulopt_free(modulopt_run *run);

/* This thread's last error or result, in UTF-8. It lasts until the next. */
const char *modulopt_message(void);

#ifdef __cplusplus
}
#endif

#endif
