/* The fused passes of a limited-memory iteration. The NumPy code beside this folder defines what
 * they compute, and compiled.py is their only caller. */

#ifndef MODULOPT_KERNEL_H
#define MODULOPT_KERNEL_H

#include <stddef.h>

/* Entries that are worked on together: a dozen such blocks fit the first-level caches. */
#define BLOCK 1024

/* One side of a box: n bounds, or one for all. */
typedef struct {
    const double *values;
    int uniform;
} Side;

/* All that any pass may need. Each reads its own fields, and NULL is a thing that the run lacks. */
typedef struct {
    ptrdiff_t n, m, threads;
    double *x, *g, *d, *trial;
    const double *fresh;   /* the gradient at the trial */
    const double *weights; /* of a diagonal metric */

    void *pairs;          /* 2 x m x n: the steps, then the changes */
    ptrdiff_t gap, half;  /* the entries from one slot to the next, and from a step to its change */
    int narrow;           /* they are floats... */
    const double *units;  /* ...each to be multiplied by its unit, of which there are 2 x m */
    ptrdiff_t count;      /* the pairs held, with the new one */
    ptrdiff_t slot, last; /* of the new pair and of the one before, or -1 */
    double *s, *y;        /* a pair that is formed, but not yet corrected and stored */
    double t, shrink, of_step, of_change;

    double *inverse, *rho, *s_dot_g, *alpha; /* the small algebra: see recursion.py */
    double *overlaps;                           /* <Y, r> */
    const double *coefficients;                 /* of the rows that a pass adds up */
    const double *wanted;                       /* 0 for a row whose products are not needed */
    double delta, *hessian;                     /* H0 is delta, or else 1 / hessian */
    double fit, sbs, ys, least, most;           /* the update that the hessian is waiting for */

    Side lower, upper;
    unsigned char *free, *near;
    double nearness;
} Work;

/* Works on the entries from start to stop, and adds to its sums. */
typedef void Pass(const Work *work, ptrdiff_t start, ptrdiff_t stop, double *sums);

enum { SLOPE, OVERLAP, SIZE_OF_D, SIZE_OF_G, SLOPE_SUMS };
enum { YY, GG, XX, YDY, SBS, ACCEPT_SUMS }; /* then <S, g> and <S, y> */
enum { YS, GS, S_LAST_Y, LAST_S_Y, NEAR, BOX_SUMS };

Pass slope_pass, accept_pass, first_half_pass, second_half_pass, diagonal_pass;
Pass box_point_pass, box_step_pass;

/* For rows of m entries: u . v, whose bits do not depend on zeros at the end; and u -= factor v. */
double small_dot(const double *u, const double *v, ptrdiff_t size);
void small_subtract(double *u, double factor, const double *v, ptrdiff_t size);

/* Runs a pass over all n entries. Returns -1 for want of memory. */
int sweep(Pass *pass, const Work *work, double *sums, ptrdiff_t count);

#endif
