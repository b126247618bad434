/* For a Python host. Ctrl-C comes during a simulation. */

#include <modulopt.h>
#include <signal.h>

int interrupted_at = 3;
static int simulations;

static void simul(int *indic, int *n, double *x, double *f, double *g)
{
    (void)indic, (void)n;
    *f = x[0] * x[0] * (1 + x[0] * x[0]) + 9 * x[1] * x[1];
    g[0] = 2 * x[0] * (1 + 2 * x[0] * x[0]);
    g[1] = 18 * x[1];
    if (++simulations == interrupted_at)
        raise(SIGINT);
}

void by_ask_and_tell(double *seen)
{
    double x[2] = {3, 1}, f, g[2];
    modulopt_run *run = modulopt_start("", 2, x, 0, 0, 0);
    simulations = 0;
    while ((seen[0] = modulopt_ask(run, x)) == 1) {
        simul(0, 0, x, &f, g);
        seen[1] = modulopt_tell(run, f, g);
    }
    seen[2] = modulopt_save(run, "save");
    modulopt_get(run, "simulations", seen + 3);
    modulopt_free(run);
}

void m1qn3_(), euclid_(), ctonbe_(), ctcabe_();

void by_m1qn3(double *seen)
{
    double x[2] = {3, 1}, f, g[2], dz[50], tiny = 1e-9, df1 = 9, epsg = 1e-9;
    int n = 2, zero = 0, imode[3] = {0}, omode, niter = 99, nsim = 99, iz[5] = {0}, ndz = 50, indic = 4;
    simulations = 0;
    simul(0, 0, x, &f, g);
    m1qn3_(simul, euclid_, ctonbe_, ctcabe_, &n, x, &f, g, &tiny, &df1, &epsg, "two", &zero, &zero, imode,
           &omode, &niter, &nsim, iz, dz, &ndz, &zero, &indic, x, x, x);
    seen[0] = omode;
    seen[1] = f < 1e-12;
    seen[2] = nsim == simulations;
}
