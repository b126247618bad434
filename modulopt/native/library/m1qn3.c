/* The calling sequence of M1QN3 3.3, written from its manual. ../m1qn3.py makes each step.
 *
 * Direct communication is a loop here, so that no Python frame lies under the simulator, which may
 * then nest a solve, stop, or jump out. Arguments may be constants, so only outputs are written. */

#include "library.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ZONES void *izs, void *rzs, void *dzs
#define UNUSED_ZONES (void)izs, (void)rzs, (void)dzs
#define STOPPED 0 /* an omode */

/* Integers are passed as void *, since they have 4 bytes for m1qn3, and 8 for m1qn3_i8. */
typedef void Simul(void *indic, const void *n, double *x, double *f, double *g, ZONES);
typedef void Prosca(const void *n, const double *u, const double *v, double *ps, ZONES);
typedef void Change(const void *n, const double *u, double *v, ZONES);

#define PARAMETERS \
    Simul *simul, Prosca *prosca, Change *ctonb, Change *ctcab, const void *n, double *x, double *f, \
    double *g, const double *dxmin, const double *df1, double *epsg, const char *normtype, \
    const void *impres, const void *io, const void *imode, void *omode, void *niter, void *nsim, \
    void *iz, double *dz, const void *ndz, void *reverse, void *indic, ZONES
#define ARGUMENTS \
    simul, prosca, ctonb, ctcab, n, x, f, g, dxmin, df1, epsg, normtype, impres, io, imode, omode, \
    niter, nsim, iz, dz, ndz, reverse, indic, izs, rzs, dzs
typedef void M1qn3(PARAMETERS);

/* What Python reads and writes. The callbacks hold for one step. */
typedef struct {
    Callback prosca, ctonb, ctcab, write;
    const char *variant;
    void *x, *g, *iz, *dz;
    double f, dxmin, df1, epsg, ps;
    int64_t width, n, impres, niter, nsim, ndz, afresh, indic, omode, imode[3];
    char normtype[4];
} Step;

/* The context of the callbacks. */
typedef struct {
    const void *n;
    void *izs, *rzs, *dzs;
    double *ps;
    int io;
} Host;

static int as_prosca(const Callback *own, void *u, int64_t n, void *v, int64_t same)
{
    const Host *host = own->context;
    (void)n, (void)same;
    *host->ps = 0;
    ((Prosca *)own->function)(host->n, u, v, host->ps, host->izs, host->rzs, host->dzs);
    return 0;
}

static int as_change(const Callback *own, void *u, int64_t n, void *v, int64_t same)
{
    const Host *host = own->context;
    (void)n, (void)same;
    ((Change *)own->function)(host->n, u, v, host->izs, host->rzs, host->dzs);
    return 0;
}

static int as_unit(const Callback *own, void *line, int64_t length, void *nothing, int64_t none)
{
    (void)length, (void)nothing, (void)none;
    write_line(((const Host *)own->context)->io, line);
    return 0;
}

/* They are static, so that a host's own routine of the same name is not taken for one of them. */
static void dot(const void *n, const double *u, const double *v, double *ps, ZONES)
{
    double sum = 0;
    UNUSED_ZONES;
    for (int32_t i = 0; i < *(const int32_t *)n; i++)
        sum += u[i] * v[i];
    *ps = sum;
}

static void copy(const void *n, const double *u, double *v, ZONES)
{
    UNUSED_ZONES;
    if (*(const int32_t *)n > 0)
        memmove(v, u, (size_t)*(const int32_t *)n * sizeof *v);
}

static void nothing(void *indic, const void *n, double *x, double *f, double *g, ZONES)
{
    (void)indic, (void)n, (void)x, (void)f, (void)g, UNUSED_ZONES;
}

/* For what no omode can say. */
static _Noreturn void give_up(const char *cause)
{
    fflush(stdout);
    fprintf(stderr, "modulopt: %s\n", cause);
    exit(1);
}

static int is_text(const char *word)
{
    for (int k = 0; k < 3; k++)
        if (!word || word[k] < ' ' || word[k] > '~')
            return 0;
    return 1;
}

static int64_t get(const void *integers, int width, int k)
{
    return width == 8 ? ((const int64_t *)integers)[k] : ((const int32_t *)integers)[k];
}

static void set(void *integer, int width, int64_t value)
{
    if (width == 8)
        *(int64_t *)integer = value;
    else
        *(int32_t *)integer = (int32_t)value;
}

/* Returns whether the loop goes on. */
static int advance(Step *step, double *f)
{
    step->f = *f;
    int code = call_python("m1qn3", step);
    if (code == CUT_SHORT) {
        step->omode = STOPPED;
        step->niter = step->nsim = 0;
        set(step->iz, (int)step->width, 0);
        return 0;
    }
    if (code < 0)
        give_up(message);
    *f = step->f;
    return code;
}

static void solve(int width, PARAMETERS)
{
    if (!is_text(normtype))
        give_up("argument 12 of m1qn3 is not normtype. Only the 26 arguments of version 3.3 are "
                "served, and this program has another list");
    int64_t in_reverse = get(reverse, width, 0);
    if (in_reverse < 0)
        give_up("m1qn3 was called with reverse < 0: the call loop must end when it returns that. If "
                "the program's integers have 8 bytes, it must call m1qn3_i8");
    if (in_reverse > 1)
        give_up("m1qn3's reverse must be the integer 0 or 1");

    Step step;
    Host host = {.n = n, .izs = izs, .rzs = rzs, .dzs = dzs, .ps = &step.ps, .io = (int)get(io, width, 0)};
    int is_canonical = ctonb == copy && ctcab == copy;
    step = (Step){
        .prosca = {as_prosca, prosca == dot ? NULL : (void (*)(void))prosca, &host},
        .ctonb = {as_change, is_canonical ? NULL : (void (*)(void))ctonb, &host},
        .ctcab = {as_change, (void (*)(void))ctcab, &host},
        .write = {as_unit, NULL, &host},
        .variant = getenv("MODULOPT_M1QN3"),
        .x = x, .g = g, .iz = iz, .dz = dz,
        .dxmin = *dxmin, .df1 = *df1, .epsg = *epsg,
        .width = width,
        .n = get(n, width, 0),
        .impres = get(impres, width, 0),
        .niter = get(niter, width, 0),
        .nsim = get(nsim, width, 0),
        .ndz = get(ndz, width, 0),
        .afresh = !in_reverse,
        .indic = in_reverse ? get(indic, width, 0) : 4,
        .imode = {get(imode, width, 0), get(imode, width, 1), get(imode, width, 2)},
        .normtype = {normtype[0], normtype[1], normtype[2]},
    };
    while (advance(&step, f)) {
        if (in_reverse) {
            set(indic, width, step.indic);
            return;
        }
        union { int64_t wide; int32_t narrow; } request = {0}; /* a caller in C may take it for a long */
        set(&request, width, step.indic);
        simul(&request, n, x, f, g, izs, rzs, dzs);
        step.indic = width == 8 ? request.wide : request.narrow;
        step.afresh = 0;
    }
    set(omode, width, step.omode);
    set(niter, width, step.niter);
    set(nsim, width, step.nsim);
    if (step.nsim)
        *epsg = step.epsg;
    if (in_reverse)
        set(reverse, width, -1);
}

static void narrow(PARAMETERS)
{
    solve(4, ARGUMENTS);
}

static void wide(PARAMETERS)
{
    solve(8, ARGUMENTS);
}

/* As compilers spell a name: with one underscore or none; or with two, if it has one already. */
#define SPELT(Type, name, function) \
    EXPORT Type name __attribute__((alias(#function))); \
    EXPORT Type name##_ __attribute__((alias(#function)))

SPELT(M1qn3, m1qn3, narrow);
SPELT(M1qn3, m1qn3_i8, wide);
SPELT(Prosca, euclid, dot);
SPELT(Change, ctonbe, copy);
SPELT(Change, ctcabe, copy);
SPELT(Simul, simul_rc, nothing);
EXPORT M1qn3 m1qn3_i8__ __attribute__((alias("wide")));
EXPORT Simul simul_rc__ __attribute__((alias("nothing")));
