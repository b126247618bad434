/* modulopt's solvers for C and C++, by ask and tell. The manual's page "C and Fortran" has more.
 *
 *     cc model.c $(modulopt config --cflags --libs)
 *
 * No function prints or exits. An error returns -1 or NULL, leaves the run as it was, and is
 * described by modulopt_message. Threads may each have runs of their own. Arrays are copied.
 *
 * Under MPI, every rank must call the functions that are marked "collective". An error that one of
 * them meets on one rank is then an error on all. */

#ifndef MODULOPT_H
#define MODULOPT_H

#include <stdint.h>

#define MODULOPT_VERSION "0.5.0"
#define MODULOPT_VERSION_MAJOR 0
#define MODULOPT_VERSION_MINOR 5
#define MODULOPT_VERSION_PATCH 0

#ifdef __cplusplus
extern "C" {
#endif

typedef struct modulopt_problem modulopt_problem;
typedef struct modulopt_run modulopt_run;

/* Fills this rank's slice of `out` from that of `v`, and returns 0 unless it failed. All ranks call
 * it together, so it may communicate. */
typedef int (*modulopt_operator)(void *context, const double *v, double *out);

/* Replaces each of `sums` by its sum over the ranks, and each of `maxima` by its maximum, as
 * MPI_Allreduce does in place. A count may be 0. It returns 0 unless it failed. */
typedef int (*modulopt_reduction)(void *context, double *sums, int64_t sum_count, double *maxima,
                                  int64_t maximum_count);

/* Takes one line of the log, without its end. */
typedef void (*modulopt_log)(void *context, const char *line);

/* The values of "status". The manual's page "Statuses" says what each means. */
enum {
    MODULOPT_RUNNING = 0,
    MODULOPT_CONVERGED = 1,
    MODULOPT_TARGET_REACHED = 2,
    MODULOPT_STOPPED = 3,
    MODULOPT_MAX_ITERATIONS = 4,
    MODULOPT_MAX_SIMULATIONS = 5,
    MODULOPT_MAX_SECONDS = 6,
    MODULOPT_ROUNDING_FLOOR = 7,
    MODULOPT_X_RESOLUTION = 8,
    MODULOPT_WRONG_GRADIENT = 9,
    MODULOPT_LINE_SEARCH_FAILED = 10,
    MODULOPT_UNBOUNDED = 11,
    MODULOPT_SIMULATION_FAILED = 12,
    MODULOPT_BAD_START = 13,
    MODULOPT_NO_DESCENT = 14,
    MODULOPT_BAD_DIAGONAL = 15,
    MODULOPT_NOT_CONVEX = 16,
    MODULOPT_SUBPROBLEM_FAILED = 17,
    MODULOPT_INFEASIBLE = 18
};

/* ---- A run on whole vectors ---- */

/* Begins a run from the n entries of x0. `options` are the words that choose the solver in
 * `modulopt init`, such as "--solver n1cv2 --tolerance 1e-8"; "" gives M1QN3. The bounds may be
 * infinite. With `weights`, the metric is diagonal, and g must hold the partial derivatives over
 * the weights. The last three may be NULL. */
modulopt_run *modulopt_start(const char *options, int64_t n, const double *x0,
                             const double *lower, const double *upper, const double *weights);

/* Goes on from a save, which has the bounds. The solver and the weights must be the same. */
modulopt_run *modulopt_resume(const char *options, int64_t n, const char *path,
                              const double *weights);

/* ---- A problem, for all that those two have no argument for ---- */

/* n is the length of this rank's slice, and may be 0. All its arrays may then be NULL. */
modulopt_problem *modulopt_problem_new(const char *options, int64_t n);

/* These return 0. A later call replaces an earlier one, and NULL takes a setting back. Their values
 * are checked when a run starts. */
int modulopt_set_ranks(modulopt_problem *problem, int rank, int size, modulopt_reduction reduce,
                       void *context);
int modulopt_set_bounds(modulopt_problem *problem, const double *lower, const double *upper);
int modulopt_set_weights(modulopt_problem *problem, const double *weights);

/* Each variable's typical change. g stays as it is. */
int modulopt_set_scale(modulopt_problem *problem, const double *scale);

/* A covariance B, which acts on partial derivatives, and its inverse, which may be NULL. If one of
 * them fails, the run cannot go on, but modulopt_best still serves. */
int modulopt_set_prior(modulopt_problem *problem, modulopt_operator times, modulopt_operator inverse,
                       void *context);

/* A line for each iteration, and the outcome. Only rank 0 gets them. */
int modulopt_set_log(modulopt_problem *problem, modulopt_log write, void *context);

/* Adds m constraints, lower <= A x <= upper. `rows` has this rank's n entries of each row, row
 * after row. The limits have m entries, which may be infinite, and either may be NULL. */
int modulopt_add_linear(modulopt_problem *problem, int64_t m, const double *rows,
                        const double *lower, const double *upper);

/* Adds m constraints, lower <= c(x) <= upper, which modulopt_tell_constraints answers for. */
int modulopt_add_nonlinear(modulopt_problem *problem, int64_t m, const double *lower,
                           const double *upper);

/* Collective. A problem may start many runs, and may be changed or freed while they go on. */
modulopt_run *modulopt_start_problem(modulopt_problem *problem, const double *x0);

/* Collective. The bounds, the scale and the linear constraints are then those of the save. */
modulopt_run *modulopt_resume_problem(modulopt_problem *problem, const char *path);

/* Does nothing with NULL. */
void modulopt_problem_free(modulopt_problem *problem);

/* ---- Ask and tell. All but the last are collective ---- */

/* Returns 1 and fills x with the point to simulate, or returns 0 if the run is done. */
int modulopt_ask(modulopt_run *run, double *x);

/* The three answers: f and its gradient; "cannot compute at this x"; "end the run". They give 0.
 * Under MPI, f is the whole value, and a failure or a stop on one rank holds for all. */
int modulopt_tell(modulopt_run *run, double f, const double *g);
int modulopt_fail(modulopt_run *run);
int modulopt_stop(modulopt_run *run);

/* In place of modulopt_tell: with the whole values of all the nonlinear constraints, in the order in
 * which they were added, and this rank's n entries of each row of their Jacobian, row after row. */
int modulopt_tell_constraints(modulopt_run *run, double f, const double *g, const double *values,
                              const double *jacobian);

/* Saves the whole state, atomically, for a resume here or in Python. Returns 0. */
int modulopt_save(modulopt_run *run, const char *path);

/* Does nothing with NULL. */
void modulopt_free(modulopt_run *run);

/* ---- The view of a run. Any rank may take it on its own ---- */

/* Once the run is done: fills those of x, f and g that are not NULL, and returns 1 for a success
 * or else 0. modulopt_message then gives the status's name, a colon, and what to try next. */
int modulopt_result(modulopt_run *run, double *x, double *f, double *g);

/* At any time: fills them with the best point so far, and returns 0. */
int modulopt_best(modulopt_run *run, double *x, double *f, double *g);

/* Sets `value`, and returns 0. The names are
 *
 *   "iterations", "simulations"  the counts
 *   "f", "criterion"             at the iterate; or once the run is done, at its result
 *   "status"                     one of the constants above
 *   "accepted"                   1 if the last point that was told has become the iterate, or else 0
 *   "violation"                  the most by which a constraint is off at the best point
 *   "error", "cuts"              N1CV2: the E of its certificate, and the size of its bundle. Until
 *                                the run is done, E is NaN while a trial is below the iterate */
int modulopt_get(modulopt_run *run, const char *name, double *value);

/* Returns the length of an array, and fills `values` unless that is NULL. A `capacity` that is too
 * small is an error. The names are
 *
 *   "multipliers"  one for each constraint, in the order in which they were added
 *   "aggregate"    N1CV2: this rank's slice of the G in f(z) >= f - E + <G, z - x>
 *   "weights"      N1CV2: the weight of each simulation in G */
int64_t modulopt_get_array(modulopt_run *run, const char *name, double *values, int64_t capacity);

/* This thread's last error or result, in UTF-8. It lasts until the next. */
const char *modulopt_message(void);

#ifdef __cplusplus
}
#endif

#endif
