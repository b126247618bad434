/* The four passes of an iteration, and the two that a box adds. */

#include <float.h>
#include <math.h>

#include "blocks.h"

INLINE double clip(double value, double low, double high)
{
    value = value < low ? low : value;
    return value > high ? high : value;
}

INLINE double sum_of_sizes(const double *v, ptrdiff_t size)
{
    double parts[4 * LANES] = {0}, sum = 0;
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= size; i += 4 * LANES)
        for (int k = 0; k < 4 * LANES; k++)
            parts[k] += fabs(v[i + k]);
    for (; i < size; i++)
        sum += fabs(v[i]);
    for (int k = 0; k < 4 * LANES; k++)
        sum += parts[k];
    return sum;
}

BEST_INSTRUCTIONS double small_dot_body(const double *u, const double *v, ptrdiff_t size)
{
    Lanes parts = {0};
    ptrdiff_t i = 0;
    for (; i + LANES <= size; i += LANES)
        parts += AT(u, i) * AT(v, i);
    for (int k = 0; i + k < size; k++)
        parts[k] += u[i + k] * v[i + k];
    return TOTAL(parts);
}

BEST_INSTRUCTIONS void small_subtract_body(double *u, double factor, const double *v, ptrdiff_t size)
{
    EACH_ENTRY u[i] -= factor * v[i];
}

double small_dot(const double *u, const double *v, ptrdiff_t size)
{
    return small_dot_body(u, v, size);
}

void small_subtract(double *u, double factor, const double *v, ptrdiff_t size)
{
    small_subtract_body(u, factor, v, size);
}

/* 1. The slope <fresh, d>, less the variables that a box has stopped, and <last s, fresh>. */
PASS(slope_pass)
{
    SCRATCH(mg); SCRATCH(spare); SCRATCH(low); SCRATCH(high);
    EACH_BLOCK {
        const double *g = weighted(w, w->fresh + at, at, size, mg), *d = w->d + at;
        if (w->x) {
            const double *lower = bounds(w->lower, at, size, low), *x = w->x + at;
            const double *upper = bounds(w->upper, at, size, high);
            double t = w->t;
            EACH_ENTRY {
                double point = t * d[i] + x[i];
                spare[i] = d[i] * (((lower[i] < point) & (point < upper[i])) ? 1.0 : 0.0);
            }
            d = spare;
        }
        sums[SLOPE] += dot(g, d, size);
        if (w->last >= 0)
            sums[OVERLAP] += dot(load(w, w->last, at, size, spare), g, size);
        if (w->narrow) { /* from which the new pair's units are chosen */
            sums[SIZE_OF_D] += sum_of_sizes(w->d + at, size);
            sums[SIZE_OF_G] += sum_of_sizes(w->fresh + at, size);
        }
    }
}

/* Moves x and g to the trial, or else takes the pair that is formed; then corrects and stores it. */
INLINE void form_pair(const Work *w, ptrdiff_t at, ptrdiff_t size, double *restrict s,
                      double *restrict y, double *spare)
{
    if (w->s) {
        EACH_ENTRY s[i] = w->s[at + i], y[i] = w->y[at + i];
    } else {
        double *x = w->x + at, *g = w->g + at, t = w->t;
        const double *d = w->d + at, *fresh = w->fresh + at;
        EACH_ENTRY s[i] = t * d[i], x[i] += s[i];
        EACH_ENTRY y[i] = fresh[i] - g[i], g[i] = fresh[i];
    }
    double shrink = w->shrink, of_step = w->of_step, of_change = w->of_change;
    if (shrink != 1)
        EACH_ENTRY s[i] *= shrink;
    if (of_step != 0) {
        const double *last = load(w, w->last, at, size, spare);
        EACH_ENTRY s[i] -= of_step * last[i];
    }
    if (of_change != 0) {
        const double *last = load(w, w->m + w->last, at, size, spare);
        EACH_ENTRY y[i] -= of_change * last[i];
    }
    store(w, w->slot, at, size, s);
    store(w, w->m + w->slot, at, size, y);
}

/* 2. The new pair and the sums that it needs, with <S, g> and <S, y>. With no slot, only <S, g>. */
PASS(accept_pass)
{
    SCRATCH(s); SCRATCH(y); SCRATCH(for_g); SCRATCH(for_y); SCRATCH(spare);
    EACH_BLOCK {
        const double *my = NULL;
        if (w->slot >= 0) {
            form_pair(w, at, size, s, y, spare);
            my = weighted(w, y, at, size, for_y);
            sums[YY] += dot(my, y, size);
            sums[XX] += dot(weighted(w, w->x + at, at, size, spare), w->x + at, size);
        }
        if (w->slot >= 0 && !w->hessian && w->count == 1) { /* for a diagonal yet to be made */
            sums[YDY] += dot(my, y, size);
            sums[SBS] += dot(weighted(w, s, at, size, spare), s, size);
        }
        if (w->slot >= 0 && w->hessian) {
            const double *b = w->hessian + at;
            EACH_ENTRY spare[i] = y[i] / b[i];
            sums[YDY] += dot(spare, my, size);
            EACH_ENTRY spare[i] = s[i] * b[i];
            sums[SBS] += dot(spare, weighted(w, s, at, size, for_g), size);
        }
        const double *mg = weighted(w, w->g + at, at, size, for_g);
        sums[GG] += dot(mg, w->g + at, size);
        dot_rows(w, 0, at, size, mg, my, sums + ACCEPT_SUMS);
    }
}

/* The update of preconditioners/diagonal.py, for the pair in `slot`. */
INLINE void update_diagonal(const Work *w, ptrdiff_t at, ptrdiff_t size)
{
    SCRATCH(for_s); SCRATCH(for_y); SCRATCH(for_ms); SCRATCH(for_my);
    const double *s = load(w, w->slot, at, size, for_s), *ms = weighted(w, s, at, size, for_ms);
    const double *y = load(w, w->m + w->slot, at, size, for_y);
    const double *my = weighted(w, y, at, size, for_my);
    double *b = w->hessian + at, least = w->least, most = w->most, root = 1 / sqrt(w->ys);
    double whole = w->sbs * (1 + 8 * DBL_EPSILON), scale = 1 / (w->fit * w->sbs);
    EACH_ENTRY {
        double kept = b[i] * ((whole - s[i] * b[i] * ms[i]) * scale);
        b[i] = clip(kept + (y[i] * root) * (my[i] * root), least, most);
    }
}

PASS(diagonal_pass)
{
    (void)sums;
    EACH_BLOCK update_diagonal(w, at, size);
}

/* 3. The diagonal's update, if there is a slot; d = H0 (Y' alpha - g); <Y, d>. */
PASS(first_half_pass)
{
    SCRATCH(r); SCRATCH(spare);
    EACH_BLOCK {
        double *d = w->d + at, delta = w->delta;
        EACH_ENTRY r[i] = -w->g[at + i];
        add_rows(w, w->m, at, size, r);
        if (w->slot >= 0)
            update_diagonal(w, at, size);
        if (w->hessian)
            EACH_ENTRY d[i] = r[i] / w->hessian[at + i];
        else
            EACH_ENTRY d[i] = r[i] * delta;
        dot_rows(w, w->m, at, size, weighted(w, d, at, size, spare), NULL, sums);
    }
}

/* 4. d += S' c, and 0 where a box holds or blocks it; or else the trial x + d; <g, d>. */
PASS(second_half_pass)
{
    SCRATCH(spare); SCRATCH(low); SCRATCH(high);
    EACH_BLOCK {
        double *d = w->d + at;
        add_rows(w, 0, at, size, d);
        if (w->free) {
            const double *lower = bounds(w->lower, at, size, low), *x = w->x + at;
            const double *upper = bounds(w->upper, at, size, high);
            const unsigned char *free = w->free + at;
            EACH_ENTRY spare[i] = free[i];
            EACH_ENTRY {
                double way = x[i] <= lower[i] && d[i] <= 0 ? 0 : d[i];
                d[i] = (x[i] >= upper[i] && way >= 0 ? 0 : way) * spare[i];
            }
        }
        if (w->trial)
            EACH_ENTRY w->trial[at + i] = w->x[at + i] + d[i];
        sums[0] += dot(weighted(w, w->g + at, at, size, spare), d, size);
    }
}

/* trial = P(x + t d). */
PASS(box_point_pass)
{
    SCRATCH(low); SCRATCH(high);
    (void)sums;
    EACH_BLOCK {
        const double *lower = bounds(w->lower, at, size, low), *x = w->x + at, *d = w->d + at;
        const double *upper = bounds(w->upper, at, size, high);
        double *trial = w->trial + at, t = w->t;
        EACH_ENTRY trial[i] = clip(t * d[i] + x[i], lower[i], upper[i]);
    }
}

/* Whether a bound keeps x from going down the gradient g, as 1 or 0. */
INLINE double opposes(double x, double g, double lower, double upper)
{
    return (((x <= lower) & (g >= 0)) | ((x >= upper) & (g <= 0))) ? 1.0 : 0.0;
}

/* The step to a trial in a box, its pair, and the choice of the free variables: projected.py. */
PASS(box_step_pass)
{
    SCRATCH(low); SCRATCH(high); SCRATCH(active); SCRATCH(close); SCRATCH(moved); SCRATCH(spare);
    EACH_BLOCK {
        const double *lower = bounds(w->lower, at, size, low), *fresh = w->fresh + at;
        const double *upper = bounds(w->upper, at, size, high);
        double *x = w->x + at, *g = w->g + at, *d = w->d + at, *s = w->s + at, *y = w->y + at;
        double t = w->t, delta = w->delta, nearness = w->nearness;
        EACH_ENTRY spare[i] = clip(t * d[i] + x[i], lower[i], upper[i]);
        EACH_ENTRY s[i] = spare[i] - x[i], x[i] = spare[i];
        EACH_ENTRY moved[i] = s[i] != 0 ? 1.0 : 0.0;
        EACH_ENTRY y[i] = (fresh[i] - g[i]) * moved[i], g[i] = fresh[i];

        if (w->hessian)
            EACH_ENTRY spare[i] = g[i] / w->hessian[at + i];
        else
            EACH_ENTRY spare[i] = g[i] * delta;
        EACH_ENTRY active[i] = opposes(x[i] - nearness * spare[i], g[i], lower[i], upper[i]);
        EACH_ENTRY close[i] = active[i] * (1 - opposes(x[i], g[i], lower[i], upper[i]));
        EACH_ENTRY d[i] = g[i] * (1 - active[i]);
        unsigned char *free = w->free + at, *near = w->near + at;
        EACH_ENTRY free[i] = (unsigned char)(int)(1 - active[i]), near[i] = (unsigned char)(int)close[i];
        sums[NEAR] += dot(close, close, size);

        const double *ms = weighted(w, s, at, size, active);
        sums[YS] += dot(y, ms, size);
        sums[GS] += dot(g, ms, size);
        if (w->last >= 0) {
            sums[S_LAST_Y] += dot(load(w, w->m + w->last, at, size, spare), ms, size);
            sums[LAST_S_Y] += dot(load(w, w->last, at, size, spare), weighted(w, y, at, size, active), size);
        }
    }
}
