/* Rank 0 prints the median seconds that an iteration spends in modulopt, and its calls of the
 * reduction and their numbers. It minimises a diagonal quadratic of as many unknowns as its first
 * argument says, by ask and tell; with a second, by m1qn3_, whose calls of prosca it counts. */

#include <math.h>
#include <modulopt.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

enum { PAIRS = 10, CALLS = 32, SKIPPED = PAIRS + 2, TIMED = CALLS - SKIPPED };
static double calls, numbers;

void m1qn3_(), simul_rc_(), ctonbe_(), ctcabe_();

static int reduce(void *context, double *sums, int64_t sum_count, double *maxima, int64_t maximum_count)
{
    (void)context;
    calls += (sum_count > 0) + (maximum_count > 0);
    numbers += sum_count + maximum_count;
    if (sum_count)
        MPI_Allreduce(MPI_IN_PLACE, sums, (int)sum_count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    if (maximum_count)
        MPI_Allreduce(MPI_IN_PLACE, maxima, (int)maximum_count, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    return 0;
}

static void prosca(int *n, double *u, double *v, double *ps)
{
    double sum = 0;
    for (int i = 0; i < *n; i++)
        sum += u[i] * v[i];
    *ps = sum;
    reduce(NULL, ps, 1, NULL, 0);
}

static double simulate(int n, const double *weights, const double *x, double *g)
{
    double f = 0;
    for (int i = 0; i < n; i++) {
        g[i] = weights[i] * (x[i] - 1);
        f += g[i] * (x[i] - 1) / 2;
    }
    MPI_Allreduce(MPI_IN_PLACE, &f, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return f;
}

static int order(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double *values)
{
    qsort(values + SKIPPED, TIMED, sizeof *values, order);
    return values[SKIPPED + TIMED / 2];
}

int main(int count, char **words)
{
    int rank, size;
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    int whole = atoi(words[1]), n = whole / size, ndz = 4 * n + PAIRS * (2 * n + 1);
    double *x = calloc(n, sizeof *x), *g = calloc(n, sizeof *g), *weights = calloc(n, sizeof *g);
    for (int i = 0; i < n; i++) {
        x[i] = cos(rank * n + i);
        weights[i] = pow(10, 4.0 * (rank * n + i) / whole - 4);
    }

    modulopt_problem *problem = modulopt_problem_new("--pairs 10 --tolerance 0", n);
    modulopt_set_ranks(problem, rank, size, reduce, NULL);
    modulopt_run *run = count > 2 ? NULL : modulopt_start_problem(problem, x);
    double *dz = run ? NULL : calloc(ndz, sizeof *dz), tiny = 1e-30, df1 = whole / 100.0, epsg = 1e-30;
    int zero = 0, imode[3] = {0}, omode, niter = 999, nsim = 999, iz[5] = {0}, reverse = 1, indic = 4;
    double seconds[CALLS], reductions[CALLS], lengths[CALLS];
    for (int k = 0; k < CALLS; k++) {
        double f = simulate(n, weights, x, g), began = MPI_Wtime();
        calls = numbers = 0;
        if (!run)
            m1qn3_(simul_rc_, prosca, ctonbe_, ctcabe_, &n, x, &f, g, &tiny, &df1, &epsg, "two", &zero,
                   &zero, imode, &omode, &niter, &nsim, iz, dz, &ndz, &reverse, &indic, NULL, NULL, NULL);
        if (run ? modulopt_tell(run, f, g) || modulopt_ask(run, x) != 1 : reverse != 1)
            MPI_Abort(MPI_COMM_WORLD, 1);
        MPI_Barrier(MPI_COMM_WORLD);
        seconds[k] = MPI_Wtime() - began;
        reductions[k] = calls;
        lengths[k] = numbers;
    }
    if (!rank)
        printf("%g %g %g\n", median(seconds), median(reductions), median(lengths));
    return MPI_Finalize();
}
