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

typedef void Simul(void *indic, const int32_t *n, double *x, double *f, double *g, ZONES);
typedef void Prosca(const int32_t *n, const double *u, const double *v, double *ps, ZONES);
typedef void Change(const int32_t *n, const double *u, double *v, ZONES);

/* What Python reads and writes. */
typedef struct {
    double (*prosca)(const double *u, const double *v);
    void (*change_basis)(int forward, const double *u, double *v);
    void (*write)(const char *line);
    const char *variant;
    void *x, *g, *iz, *dz;
    double f, dxmin, df1, epsg;
    int32_t n, impres, niter, nsim, ndz, afresh, indic, omode, imode[3];
    char normtype[4];
} Step;

/* What the way back to the host needs. */
typedef struct {
    Prosca *prosca;
    Change *ctonb, *ctcab;
    const int32_t *n;
    int32_t io;
    void *izs, *rzs, *dzs;
    fenv_t environment;
} Host;

static _Thread_local Host *current;

/* Runs a statement in the host's floating-point environment. */
#define AS_HOST(statement) \
    Host *host = current; \
    fesetenv(&host->environment); \
    statement; \
    fegetenv(&host->environment); \
    fesetenv(FE_DFL_ENV); \
    current = host

static double call_prosca(const double *u, const double *v)
{
    double ps = 0;
    AS_HOST(host->prosca(host->n, u, v, &ps, host->izs, host->rzs, host->dzs));
    return ps;
}

static void call_change(int forward, const double *u, double *v)
{
    AS_HOST((forward ? host->ctonb : host->ctcab)(host->n, u, v, host->izs, host->rzs, host->dzs));
}

static void call_write(const char *line)
{
    AS_HOST(write_line(host->io, line));
}

/* They are static, so that a host's own routine of the same name is not taken for one of them. */
static void dot(const int32_t *n, const double *u, const double *v, double *ps, ZONES)
{
    double sum = 0;
    UNUSED_ZONES;
    for (int32_t i = 0; i < *n; i++)
        sum += u[i] * v[i];
    *ps = sum;
}

static void copy(const int32_t *n, const double *u, double *v, ZONES)
{
    UNUSED_ZONES;
    if (*n > 0)
        memmove(v, u, (size_t)*n * sizeof *v);
}

EXPORT Prosca euclid_ __attribute__((alias("dot")));
EXPORT Change ctonbe_ __attribute__((alias("copy")));
EXPORT Change ctcabe_ __attribute__((alias("copy")));

EXPORT void simul_rc_(void *indic, const int32_t *n, double *x, double *f, double *g, ZONES)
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

/* Returns whether the loop goes on. */
static int advance(Step *step, Host *host, double *f)
{
    step->f = *f;
    current = host;
    int code = call_python("m1qn3", step, &host->environment);
    if (code < 0)
        give_up(message);
    *f = step->f;
    return code;
}

EXPORT void m1qn3_(Simul *simul, Prosca *prosca, Change *ctonb, Change *ctcab, const int32_t *n,
                   double *x, double *f, double *g, const double *dxmin, const double *df1,
                   double *epsg, const char *normtype, const int32_t *impres, const int32_t *io,
                   const int32_t *imode, int32_t *omode, int32_t *niter, int32_t *nsim, int32_t *iz,
                   double *dz, const int32_t *ndz, int32_t *reverse, int32_t *indic, ZONES)
{
    if (!is_text(normtype))
        give_up("argument 12 of m1qn3 is not normtype. Only the 26 arguments of version 3.3 are "
                "served, and this program has another list");
    if (*reverse < 0)
        give_up("m1qn3 was called with reverse < 0: the call loop must end when it returns that");
    if (*reverse > 1)
        give_up("m1qn3's reverse must be the integer 0 or 1");
    const char *variant = getenv("MODULOPT_M1QN3");
    Host host = {.prosca = prosca, .ctonb = ctonb, .ctcab = ctcab, .n = n, .io = *io,
                 .izs = izs, .rzs = rzs, .dzs = dzs};
    Step step = {
        .prosca = prosca == dot ? NULL : call_prosca,
        .change_basis = ctonb == copy && ctcab == copy ? NULL : call_change,
        .write = call_write, .variant = variant, .x = x, .g = g, .iz = iz, .dz = dz,
        .dxmin = *dxmin, .df1 = *df1, .epsg = *epsg, .n = *n, .impres = *impres, .niter = *niter,
        .nsim = *nsim, .ndz = *ndz, .afresh = !*reverse, .indic = *reverse ? *indic : 4,
        .imode = {imode[0], imode[1], imode[2]}, .normtype = {normtype[0], normtype[1], normtype[2]},
    };
    while (advance(&step, &host, f)) {
        if (*reverse) {
            *indic = step.indic;
            return;
        }
        union { int64_t wide; int32_t own; } request = {0}; /* a caller in C may take it for a long */
        request.own = step.indic;
        simul(&request, n, x, f, g, izs, rzs, dzs);
        step.indic = request.own;
        step.afresh = 0;
    }
    *omode = step.omode, *niter = step.niter, *nsim = step.nsim;
    if (step.nsim)
        *epsg = step.epsg;
    if (*reverse)
        *reverse = -1;
}
