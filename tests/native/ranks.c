/* Slices under MPI. Each argument is a case: "errors", "m1qn3", or features, a colon and options.
 * The features are b bounds, w weights, s scale, p prior, i its inverse, l linear rows, c a nonlinear
 * one, k a save and a resume, a a sum of absolute values. Rank 0 prints whole vectors. */

#include <math.h>
#include <modulopt.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define N 20
#define CHECK(truth) \
    ((truth) ? 0 : (fprintf(stderr, "line %d: %s\n", __LINE__, modulopt_message()), MPI_Abort(MPI_COMM_WORLD, 9)))
#define REFUSED(call, words) CHECK((call) && strstr(modulopt_message(), words))
#define EACH for (int i = 0, k = first; i < n; i++, k++)

static int rank, size, first, n, prior_fails, lines;

static void add(double *values, int count)
{
    MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

static int reduce(void *context, double *sums, int64_t sum_count, double *maxima, int64_t maximum_count)
{
    MPI_Comm comm = *(MPI_Comm *)context;
    return MPI_Allreduce(MPI_IN_PLACE, sums, (int)sum_count, MPI_DOUBLE, MPI_SUM, comm)
           || MPI_Allreduce(MPI_IN_PLACE, maxima, (int)maximum_count, MPI_DOUBLE, MPI_MAX, comm);
}

static void gather(const double *slice, double whole[N])
{
    memset(whole, 0, N * sizeof *whole);
    EACH whole[k] = slice[i];
    add(whole, N);
}

static void print(const char *word, const double *v, int64_t count)
{
    if (rank)
        return;
    printf("%s", word);
    while (count-- > 0)
        printf(" %.17g", *v++);
    puts("");
}

static void show(const char *word, const double *slice)
{
    double whole[N];
    gather(slice, whole);
    print(word, whole, N);
}

static double bowl(const double *x, double *g, int has_kinks)
{
    double f = 0;
    EACH {
        double e = x[i] - sin(k), curvature = pow(1.3, k);
        f += has_kinks ? (k + 1) * fabs(e) : curvature * e * e / 2;
        g[i] = has_kinks ? copysign(k + 1, e) : curvature * e;
    }
    add(&f, 1);
    return f;
}

static int times(void *context, const double *v, double *out)
{
    double whole[N];
    gather(v, whole);
    EACH {
        out[i] = 0;
        for (int j = 0; j < N; j++)
            out[i] += pow(*(double *)context, abs(j - k)) * whole[j];
    }
    return prior_fails && rank == size - 1;
}

static int inverse(void *context, const double *v, double *out)
{
    double w[N], r = *(double *)context;
    gather(v, w);
    EACH out[i] = ((1 + r * r) * w[k] - r * (k ? w[k - 1] : r * w[k]) - r * (k < N - 1 ? w[k + 1] : r * w[k])) / (1 - r * r);
    return 0;
}

static void count_line(void *context, const char *line)
{
    *(int *)context += strlen(line) > 0;
}

static modulopt_problem *new_problem(const char *options)
{
    static MPI_Comm comm;
    comm = MPI_COMM_WORLD;
    modulopt_problem *problem = modulopt_problem_new(options, n);
    CHECK(problem && !modulopt_set_ranks(problem, rank, size, reduce, &comm));
    return problem;
}

static double got(modulopt_run *run, const char *name)
{
    double value;
    CHECK(!modulopt_get(run, name, &value));
    return value;
}

/* An empty slice has null arrays. */
#define OWN(array) (n ? array : NULL)
#define HAS(letter) (strchr(features, letter) != NULL)

static void solve(char *features)
{
    static double rho = 0.5;
    char *options = strchr(features, ':');
    *options++ = 0;
    modulopt_problem *problem = new_problem(options);
    double x[N], g[N], f, lower[N], weights[N], rows[2 * N], found[999];
    EACH x[i] = 1, lower[i] = k % 3 ? -INFINITY : 0.25, weights[i] = 1 + k, rows[i] = 1, rows[n + i] = k % 2;
    CHECK(!HAS('b') || !modulopt_set_bounds(problem, OWN(lower), NULL));
    CHECK(!HAS('w') || !modulopt_set_weights(problem, OWN(weights)));
    CHECK(!HAS('s') || !modulopt_set_scale(problem, OWN(weights)));
    CHECK(!HAS('p') || !modulopt_set_prior(problem, times, HAS('i') ? inverse : NULL, &rho));
    CHECK(!HAS('c') || !modulopt_add_nonlinear(problem, 1, NULL, (double[]){6}));
    CHECK(!HAS('l') || !modulopt_add_linear(problem, 2, OWN(rows), (double[]){3, -INFINITY}, (double[]){3, 1}));
    CHECK(!modulopt_set_log(problem, count_line, &lines));
    lines = 0;
    modulopt_run *run = modulopt_start_problem(problem, OWN(x));
    CHECK(run);
    print("case", NULL, 0);
    while (modulopt_ask(run, OWN(x)) == 1) {
        double square = 0;
        show("x", x);
        f = bowl(x, g, HAS('a'));
        EACH g[i] /= HAS('w') ? weights[i] : 1, square += x[i] * x[i], rows[i] = 2 * x[i];
        add(&square, 1);
        CHECK(got(run, "status") == MODULOPT_RUNNING);
        CHECK(!(HAS('c') ? modulopt_tell_constraints(run, f, OWN(g), &square, OWN(rows)) : modulopt_tell(run, f, OWN(g))));
        if (rank == 0 && got(run, "simulations") == 5) { /* on its own */
            CHECK(!modulopt_best(run, NULL, found, NULL));
            print("view", (double[]){found[0], got(run, "f"), got(run, "criterion"), got(run, "accepted")}, 4);
        }
        if (HAS('k') && got(run, "simulations") == 4) {
            CHECK(!modulopt_save(run, features));
            modulopt_free(run);
            CHECK(run = modulopt_resume_problem(problem, features));
        }
    }
    modulopt_problem_free(problem);
    CHECK(modulopt_result(run, OWN(x), &f, NULL) == 1 && got(run, "status") == MODULOPT_CONVERGED);
    CHECK(rank ? !lines : lines > got(run, "iterations"));
    show("result", x);
    print("multipliers", found, modulopt_get_array(run, "multipliers", found, 999));
    if (HAS('a')) {
        print("weights", found, modulopt_get_array(run, "weights", found, 999));
        CHECK(modulopt_get_array(run, "aggregate", g, n) == n);
        show("aggregate", g);
        print("error", (double[]){f, got(run, "error")}, 2);
    }
    modulopt_free(run);
}

/* Only the last rank is at fault. */
static void errors(void)
{
    static double rho = 0.5;
    int culprit = rank == size - 1;
    double x[N] = {0}, g[N], wrong[N] = {culprit ? NAN : 0}, f;
    modulopt_problem *problem = new_problem(culprit ? "--pairs 3" : "--pairs 4");
    if (size > 1)
        REFUSED(!modulopt_start_problem(problem, x), "memory is");
    modulopt_problem_free(problem);
    problem = new_problem("");
    REFUSED(!modulopt_start_problem(problem, wrong), "x0 must be finite");
    REFUSED(!modulopt_start_problem(problem, culprit ? NULL : x), "x0 is null");
    CHECK(!modulopt_set_bounds(problem, wrong, NULL));
    REFUSED(!modulopt_start_problem(problem, x), "lower bound is NaN");
    CHECK(!modulopt_set_bounds(problem, NULL, NULL));
    REFUSED(!modulopt_resume_problem(problem, "absent"), "absent");
    CHECK(modulopt_set_prior(problem, culprit ? NULL : times, inverse, &rho) == -culprit);
    if (size > 1)
        REFUSED(!modulopt_start_problem(problem, x), "modulopt_set_prior had been refused");
    CHECK(!modulopt_set_prior(problem, times, NULL, &rho));

    modulopt_run *run = modulopt_start_problem(problem, x);
    REFUSED(modulopt_ask(run, culprit ? NULL : x) == -1, "x is null");
    CHECK(modulopt_ask(run, x) == 1);
    f = bowl(x, g, 0);
    REFUSED(modulopt_tell(run, f, culprit ? NULL : g) == -1, "g is null");
    REFUSED(modulopt_tell_constraints(run, f, g, culprit ? g : NULL, g) == -1, "no nonlinear");
    CHECK(!modulopt_tell(run, f, g) && modulopt_ask(run, x) == 1);
    REFUSED(modulopt_save(run, culprit ? "no/folder" : "save") == -1, "no/folder");
    f = bowl(x, g, 0);
    CHECK(!(culprit ? modulopt_fail(run) : modulopt_tell(run, f, g)) && !got(run, "accepted"));
    CHECK(got(run, "simulations") == 2 && got(run, "iterations") == 0);
    REFUSED(modulopt_get(run, "cuts", &f) == -1, "N1CV2");
    REFUSED(modulopt_get(run, "size", &f) == -1, "iterations, simulations");
    prior_fails = 1;
    while (modulopt_ask(run, x) == 1 && (f = bowl(x, g, 0), !modulopt_tell(run, f, g)))
        continue;
    prior_fails = 0;
    REFUSED(!modulopt_best(run, x, &f, NULL), "`times` failed");
    CHECK(f == bowl(x, g, 0));
    modulopt_free(run);

    run = modulopt_start_problem(problem, x);
    CHECK(modulopt_ask(run, x) == 1);
    f = bowl(x, g, 0);
    CHECK(!(culprit ? modulopt_stop(run) : modulopt_tell(run, f, g)) && got(run, "status") == MODULOPT_STOPPED);
    MPI_Comm comm = MPI_COMM_WORLD;
    CHECK(!modulopt_set_ranks(problem, rank, size + 1, reduce, &comm));
    REFUSED(!modulopt_start_problem(problem, x), "the reduction does not fit");
    modulopt_problem_free(problem);
    modulopt_free(run);
}

void m1qn3_(), ctonbe_(), ctcabe_();

static void prosca(int *count, double *u, double *v, double *ps)
{
    *ps = 0;
    for (int i = 0; i < *count; i++)
        *ps += u[i] * v[i];
    add(ps, 1);
}

static void simul(int *indic, int *count, double *x, double *f, double *g)
{
    (void)indic, (void)count;
    *f = bowl(x, g, 0);
}

static void relinked(void)
{
    const char *norms[] = {"dfn", "two", "sup"};
    for (int way = 0; way < 6; way++) {
        double x[N] = {0}, g[N], dz[15 * N], f = bowl(x, g, 0), df1 = f, dxmin = 1e-12, epsg = 1e-6;
        int imode[3] = {way % 2}, ndz = (4 - way % 2) * n + 5 * (2 * n + 1), zero = 0, iz[5] = {0};
        int omode, niter = 999, nsim = 999, indic = 4;
        m1qn3_(simul, prosca, ctonbe_, ctcabe_, &n, x, &f, g, &dxmin, &df1, &epsg, norms[way / 2], &zero,
               &zero, imode, &omode, &niter, &nsim, iz, dz, &ndz, &zero, &indic, NULL, NULL, NULL);
        print("m1qn3", (double[]){omode, nsim, epsg}, 3);
    }
}

int main(int count, char **words)
{
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    const int cuts[3][4] = {{0, N}, {0, 7, N}, {0, 13, 13, N}};
    first = cuts[size - 1][rank];
    n = cuts[size - 1][rank + 1] - first;
    for (int k = 1; k < count; k++)
        if (!strcmp(words[k], "errors"))
            errors();
        else if (!strcmp(words[k], "m1qn3"))
            relinked();
        else
            solve(words[k]);
    return MPI_Finalize();
}
