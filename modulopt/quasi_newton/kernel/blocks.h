/* Operations on one block of entries.
 *
 * Sums run in four lanes whatever the processor, and the build forbids fused multiply-adds, so
 * every choice of instructions gives the same bits. */

#include <stdint.h>
#include <string.h>

#include "kernel.h"

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__)
#define BEST_INSTRUCTIONS static __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define BEST_INSTRUCTIONS static
#endif
/* Clang 14 to 16 give a cloned function no symbol for other files, so a plain one calls it. */
#define PASS(name) \
    BEST_INSTRUCTIONS void name##_body(const Work *w, ptrdiff_t start, ptrdiff_t stop, double *sums); \
    void name(const Work *w, ptrdiff_t start, ptrdiff_t stop, double *sums) \
    { \
        name##_body(w, start, stop, sums); \
    } \
    BEST_INSTRUCTIONS void name##_body(const Work *w, ptrdiff_t start, ptrdiff_t stop, double *sums)
#define INLINE static inline __attribute__((always_inline))
#define SCRATCH(name) _Alignas(64) double name[BLOCK]
#define EACH_BLOCK \
    for (ptrdiff_t at = start, size; (size = stop - at < BLOCK ? stop - at : BLOCK) > 0; at += size)
#define EACH_ENTRY for (ptrdiff_t i = 0; i < size; i++)

#define LANES 4 /* compilers spill a vector that is wider than the registers */
#define GROUP 5 /* rows that are read side by side, which keeps the memory busy */
#define CACHED 50000 /* entries of a row */

typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#define AT(p, i) (*(Lanes *)((double *)(p) + (i)))
/* GCC makes one instruction of this, and four of __builtin_convertvector. */
#define WIDENED(f) ((Lanes){(f)[0], (f)[1], (f)[2], (f)[3]})
#define WIDE(p, i, narrow) ((narrow) ? WIDENED((float *)(p) + (i)) : AT(p, i))
#define ENTRY(p, i, narrow) ((narrow) ? (double)((float *)(p))[i] : ((double *)(p))[i])
#define TOTAL(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))

/* Row k of the pairs: a step below m, and a change from m on. */
INLINE void *row(const Work *w, ptrdiff_t k, ptrdiff_t at)
{
    ptrdiff_t start = k < w->m ? k * w->gap : w->half + (k - w->m) * w->gap;
    return (char *)w->pairs + (start + at) * (w->narrow ? 4 : 8);
}

INLINE double unit(const Work *w, ptrdiff_t k)
{
    return w->narrow ? w->units[k] : 1;
}

/* A block of a row in double precision: the row itself, or a copy in `spare`. */
INLINE const double *load(const Work *w, ptrdiff_t k, ptrdiff_t at, ptrdiff_t size, double *spare)
{
    if (!w->narrow)
        return row(w, k, at);
    const float *values = row(w, k, at);
    double scale = w->units[k];
    EACH_ENTRY spare[i] = values[i] * scale;
    return spare;
}

/* Stores a block of a row, and leaves in `v` what was stored. */
INLINE void store(const Work *w, ptrdiff_t k, ptrdiff_t at, ptrdiff_t size, double *restrict v)
{
    if (w->narrow) {
        float *values = row(w, k, at);
        double scale = w->units[k], inverse = 1 / scale;
        EACH_ENTRY v[i] = (values[i] = (float)(v[i] * inverse)) * scale;
    } else {
        double *values = row(w, k, at);
        EACH_ENTRY values[i] = v[i];
    }
}

/* M v: `v` itself, or a product in `spare`. */
INLINE const double *weighted(const Work *w, const double *v, ptrdiff_t at, ptrdiff_t size,
                              double *spare)
{
    if (!w->weights)
        return v;
    EACH_ENTRY spare[i] = w->weights[at + i] * v[i];
    return spare;
}

INLINE const double *bounds(Side side, ptrdiff_t at, ptrdiff_t size, double *spare)
{
    if (!side.uniform)
        return side.values + at;
    double bound = side.values[0];
    EACH_ENTRY spare[i] = bound;
    return spare;
}

INLINE double dot(const double *u, const double *v, ptrdiff_t size)
{
    Lanes parts[4] = {{0}};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= size; i += 4 * LANES)
        for (int k = 0; k < 4; k++)
            parts[k] += AT(u, i + k * LANES) * AT(v, i + k * LANES);
    Lanes all = TOTAL(parts);
    double sum = TOTAL(all);
    for (; i < size; i++)
        sum += u[i] * v[i];
    return sum;
}

/* Asks for the next block of these rows, a cache line at a time, unless the pairs are cached. */
INLINE void fetch_ahead(int rows, int narrow, const void *base, ptrdiff_t n, ptrdiff_t i)
{
    ptrdiff_t bytes = narrow ? 4 : 8;
    if (n > CACHED && i * bytes % 64 == 0)
        for (int r = 0; r < rows; r++)
            __builtin_prefetch((void *)((uintptr_t)base + (r * n + i + BLOCK) * bytes), 0, 2);
}

INLINE int are_zero(const double *v, ptrdiff_t size)
{
    EACH_ENTRY if (v[i] != 0) return 0;
    return 1;
}

/* A group is passed over if all its marks are 0.
 * The bodies below take `rows`, `narrow` and `both` as constants, and are compiled for each. */
#define FOR_ROWS(body, ...) \
    switch (rows) { \
    case 1: body(1, __VA_ARGS__); break; \
    case 2: body(2, __VA_ARGS__); break; \
    case 3: body(3, __VA_ARGS__); break; \
    case 4: body(4, __VA_ARGS__); break; \
    default: body(GROUP, __VA_ARGS__); \
    }
#define EACH_GROUP(marks, body, ...) \
    for (ptrdiff_t k = 0, rows; (rows = w->count - k) > 0; k += GROUP) { \
        if (marks && are_zero(marks + k, rows < GROUP ? rows : GROUP)) { \
            continue; \
        } else if (w->narrow) { \
            FOR_ROWS(body, 1, __VA_ARGS__) \
        } else { \
            FOR_ROWS(body, 0, __VA_ARGS__) \
        } \
    }

INLINE void dot_group(int rows, int narrow, int both, const Work *w, ptrdiff_t first, ptrdiff_t at,
                      ptrdiff_t size, const double *u, const double *v, double *sums)
{
    const void *base = row(w, first, at);
    Lanes with_u[GROUP] = {{0}}, with_v[GROUP] = {{0}};
    ptrdiff_t n = w->gap, whole = size - size % LANES;
    for (ptrdiff_t i = 0; i < whole; i += LANES) {
        fetch_ahead(rows, narrow, base, n, i);
        for (int r = 0; r < rows; r++) {
            Lanes entries = WIDE(base, r * n + i, narrow);
            with_u[r] += entries * AT(u, i);
            if (both)
                with_v[r] += entries * AT(v, i);
        }
    }
    for (int r = 0; r < rows; r++) {
        double of_u = TOTAL(with_u[r]), of_v = TOTAL(with_v[r]);
        for (ptrdiff_t i = whole; i < size; i++) {
            of_u += ENTRY(base, r * n + i, narrow) * u[i];
            of_v += both ? ENTRY(base, r * n + i, narrow) * v[i] : 0;
        }
        sums[r] += of_u * unit(w, first + r);
        if (both)
            sums[w->count + r] += of_v * unit(w, first + r);
    }
}

/* Adds to `sums` the dot products of the rows from `first` with u, then with v if there is one. */
INLINE void dot_rows(const Work *w, ptrdiff_t first, ptrdiff_t at, ptrdiff_t size, const double *u,
                     const double *v, double *sums)
{
    if (v) {
        EACH_GROUP(w->wanted, dot_group, 1, w, first + k, at, size, u, v, sums + k)
    } else {
        EACH_GROUP(w->wanted, dot_group, 0, w, first + k, at, size, u, u, sums + k)
    }
}

INLINE void add_group(int rows, int narrow, const Work *w, ptrdiff_t first, ptrdiff_t at,
                      ptrdiff_t size, const double *coefficients, double *v)
{
    const void *base = row(w, first, at);
    double c[GROUP];
    for (int r = 0; r < rows; r++)
        c[r] = coefficients[r] * unit(w, first + r);
    ptrdiff_t n = w->gap, i = 0;
    for (; i + LANES <= size; i += LANES) {
        fetch_ahead(rows, narrow, base, n, i);
        Lanes sum = AT(v, i);
        for (int r = 0; r < rows; r++)
            sum += c[r] * WIDE(base, r * n + i, narrow);
        AT(v, i) = sum;
    }
    for (; i < size; i++)
        for (int r = 0; r < rows; r++)
            v[i] += c[r] * ENTRY(base, r * n + i, narrow);
}

/* Adds to `v` the combination of the rows from `first`. */
INLINE void add_rows(const Work *w, ptrdiff_t first, ptrdiff_t at, ptrdiff_t size, double *v)
{
    EACH_GROUP(w->coefficients, add_group, w, first + k, at, size, w->coefficients + k, v)
}
