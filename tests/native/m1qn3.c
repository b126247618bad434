/* m1qn3_ from C, where every integer is a long. The first argument names a scenario. */

#include <math.h>
#include <setjmp.h>
#include <stdio.h>
#include <string.h>

#define N 3
#define NDZ (4 * N + 5 * (2 * N + 1))

void m1qn3_(), ctonbe_(), ctcabe_(), simul_rc_();
#ifdef OWN_EUCLID
static long products;
void euclid_(long *n, double *u, double *v, double *ps)
{
    for (products++, *ps = 0, *n = N; *n; --*n)
        *ps += u[*n - 1] * v[*n - 1];
    *n = N;
}
#else
static const long products = 0;
void euclid_();
#endif

typedef struct {
    double x[N], f, g[N], dz[NDZ], epsg;
    long n, iz[5], omode, niter, nsim, reverse, indic;
} Problem;

static const char *scenario;
static jmp_buf escape;
static void solve(double centre, long reverse);

static void simul(long *indic, long *n, double *x, double *f, double *g, void *izs, void *rzs, double *centre)
{
    (void)izs, (void)rzs;
    if (*indic != 4 || *n != N)
        puts("a wrong integer");
    if (!strcmp(scenario, "jump") && *centre == 1 && x[0] != 0)
        longjmp(escape, 1);
    if (!strcmp(scenario, "nested") && *centre == 1)
        solve(2, 0);
    *f = 0;
    for (int i = 0; i < N; i++)
        *f += (i + 1) * cosh(x[i] - *centre), g[i] = (i + 1) * sinh(x[i] - *centre);
}

static void begin(Problem *p, double centre, long reverse)
{
    *p = (Problem){.n = N, .epsg = 1e-6, .niter = 99, .nsim = 99, .reverse = reverse, .indic = 4};
    simul(&p->indic, &p->n, p->x, &p->f, p->g, NULL, NULL, &centre);
}

static void call(Problem *p, double centre, const void *normtype)
{
    static const double dxmin = 1e-12, df1 = 1;
    static const long impres = 0, io = 6, imode[3], ndz = NDZ;
    m1qn3_(p->reverse ? simul_rc_ : simul, euclid_, ctonbe_, ctcabe_, &p->n, p->x, &p->f, p->g, &dxmin,
           &df1, &p->epsg, normtype, &impres, &io, imode, &p->omode, &p->niter, &p->nsim, p->iz, p->dz,
           &ndz, &p->reverse, &p->indic, NULL, NULL, &centre);
}

static void solve(double centre, long reverse)
{
    static Problem each[4];
    Problem *p = &each[(int)centre];
    begin(p, centre, reverse);
    for (call(p, centre, "dfn"); (int)p->reverse > 0; call(p, centre, "dfn"))
        simul(&p->indic, &p->n, p->x, &p->f, p->g, NULL, NULL, &centre);
    printf("end %ld %.4f %ld\n", p->omode, p->x[0] - centre + 1, products);
}

int main(int count, char **words)
{
    Problem p, copy;
    scenario = words[count - 1];
    begin(&p, 3, 1);
    if (!strcmp(scenario, "older"))
        call(&p, 3, &p.niter);
    if (!strcmp(scenario, "ended"))
        p.reverse = -1, call(&p, 3, "two");
    if (!strcmp(scenario, "copied"))
        call(&p, 3, "two"), copy = p, call(&copy, 3, "two");
    if (!strcmp(scenario, "bad"))
        call(&p, 3, "one"), printf("bad %ld %d\n", p.omode, (int)p.reverse);
    if (!strcmp(scenario, "left")) {
        call(&p, 3, "two");
        begin(&p, 2, 1);
        for (call(&p, 2, "two"); (int)p.reverse > 0; call(&p, 2, "two"))
            simul(&p.indic, &p.n, p.x, &p.f, p.g, NULL, NULL, &(double){2});
        printf("end %ld %.4f 0\n", p.omode, p.x[0] - 1);
    }
    if (setjmp(escape))
        scenario = "";
    solve(1, 0);
    return 0;
}
