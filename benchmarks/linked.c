/* Prints the seconds to the first answer, the median seconds between two simulations, and the peak
 * MiB. It minimises timing.py's `chain` by ask and tell, or by m1qn3_ if it has an argument. */

#define _GNU_SOURCE
#include <math.h>
#include <modulopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { N = 1000000, PAIRS = 10, CALLS = 40, SKIPPED = PAIRS + 2 };
static double x[N], g[N], weights[N], dz[4 * N + PAIRS * (2 * N + 1)], gaps[CALLS];

void m1qn3_(), simul_rc_(), euclid_(), ctonbe_(), ctcabe_();

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static double chain(void)
{
    double f = 0;
    for (int i = 0; i < N; i++) {
        double below = i ? x[i] - x[i - 1] : 0, above = i + 1 < N ? x[i + 1] - x[i] : 0;
        f += (weights[i] * (x[i] - 1) * (x[i] - 1) + above * above) / 2;
        g[i] = weights[i] * (x[i] - 1) + below - above;
    }
    return f;
}

static int order(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double peak(void)
{
    char line[256];
    FILE *status = fopen("/proc/self/status", "r");
    while (fgets(line, sizeof line, status) && strncmp(line, "VmHWM:", 6))
        continue;
    return atof(line + 6) / 1024;
}

int main(int count, char **words)
{
    (void)words;
    for (int i = 0; i < N; i++)
        x[i] = cos(i), weights[i] = pow(10, 4.0 * i / (N - 1) - 4);
    int n = N, zero = 0, imode[3] = {0}, omode, niter = 999, nsim = CALLS + 1, iz[5] = {0};
    int ndz = sizeof dz / sizeof *dz, reverse = 1, indic = 4;
    double f = chain(), tiny = 1e-30, df1 = f, epsg = 1e-30, began = now();
    modulopt_run *run = count > 1 ? NULL : modulopt_start("--pairs 10 --tolerance 0", N, x, 0, 0, 0);
    for (int k = 0; k < CALLS || (!run && reverse > 0); k++) {
        if (run)
            modulopt_tell(run, f, g), modulopt_ask(run, x);
        else
            m1qn3_(simul_rc_, euclid_, ctonbe_, ctcabe_, &n, x, &f, g, &tiny, &df1, &epsg, "two", &zero,
                   &zero, imode, &omode, &niter, &nsim, iz, dz, &ndz, &reverse, &indic, NULL, NULL, NULL);
        if (k < CALLS)
            gaps[k] = now() - began;
        f = chain();
        began = now();
    }
    qsort(gaps + SKIPPED, CALLS - SKIPPED, sizeof *gaps, order);
    printf("%g %g %g\n", gaps[0], gaps[(CALLS + SKIPPED) / 2], peak());
    return 0;
}
