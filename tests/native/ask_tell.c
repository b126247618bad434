/* Drives modulopt.h. The first argument names a scenario. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <fenv.h>
#include <locale.h>
#include <math.h>
#include <modulopt.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define N 4
#define CHECK(truth) \
    ((truth) ? (void)0 : (printf("line %d: %s\n", __LINE__, modulopt_message()), exit(9)))
#define REFUSED(call, words) CHECK((call) && strstr(modulopt_message(), words))

static const double x0[N] = {3, -1, 0.5, 2}, weights[N] = {1, 2, 3, 4};
static const double lower[N] = {1.5, -INFINITY, -5, -5}, upper[N] = {9, 0.5, INFINITY, 9};

static double bowl(const double *x, double *g)
{
    double f = 1;
    for (int i = 0; i < N; i++) {
        double e = x[i] - 1;
        f += (i + 1) * e * e * (1 + e * e);
        g[i] = (i + 1) * e * (2 + 4 * e * e);
    }
    return f;
}

static void show(const char *word, const double *v, int n)
{
    printf("%s", word);
    while (n--)
        printf(" %.17g", *v++);
    puts("");
}

/* The third simulation fails. After the fifth, the run is saved, freed and resumed. */
static void solve(const char *options, int boxed)
{
    const double *w = boxed ? weights : NULL;
    modulopt_run *run = modulopt_start(options, N, x0, boxed ? lower : NULL, boxed ? upper : NULL, w);
    double x[N], f, g[N];
    for (int k = 1; modulopt_ask(run, x) == 1; k++) {
        f = k == 3 ? NAN : bowl(x, g);
        for (int i = 0; w && i < N; i++)
            g[i] /= w[i];
        show("x", x, N), show("f", &f, 1), show("g", g, N);
        CHECK((k == 3 ? modulopt_fail(run) : modulopt_tell(run, f, g)) == 0);
        if (k == 5) {
            CHECK(modulopt_save(run, "sauvé") == 0);
            modulopt_free(run);
            CHECK(run = modulopt_resume(options, N, "sauvé", w));
        }
    }
    CHECK(modulopt_result(run, x, &f, NULL) == 1);
    show("result", x, N);
    puts(modulopt_message());
    modulopt_free(run);
}

static void errors(void)
{
    double x[N], g[N];
    REFUSED(!modulopt_start("", 0, x0, 0, 0, 0), "n must be");
    REFUSED(!modulopt_start("", N, NULL, 0, 0, 0), "x0 is null");
    REFUSED(!modulopt_start("--help", N, x0, 0, 0, 0), "--help");
    REFUSED(!modulopt_start("--solver bfgs", N, x0, 0, 0, 0), "bfgs");
    REFUSED(!modulopt_start("--target -1e5", N, x0, 0, 0, 0), "does not apply");
    REFUSED(!modulopt_start("", N, x0, upper, lower, 0), "bounds");
    REFUSED(!modulopt_start("", N, x0, 0, 0, x0), "weights must be positive");
    REFUSED(!modulopt_resume("", N, "absent", 0), "absent");
    REFUSED(modulopt_ask(NULL, x) == -1, "null");
    modulopt_run *run = modulopt_start(NULL, N, x0, 0, 0, 0);
    REFUSED(modulopt_result(run, x, 0, 0) == -1, "not done");
    REFUSED(modulopt_tell(run, 1, NULL) == -1, "g is null");
    REFUSED(modulopt_save(run, "no/such/folder") == -1, "no/such");
    CHECK(modulopt_ask(run, x) == 1 && modulopt_tell(run, bowl(x, g), g) == 0);
    CHECK(modulopt_save(run, "save") == 0);
    REFUSED(!modulopt_resume("", N + 1, "save", 0), "number of unknowns");
    CHECK(modulopt_stop(run) == 0 && modulopt_ask(run, x) == 0);
    REFUSED(modulopt_result(run, 0, 0, 0) == 0, "STOPPED: ");
    modulopt_free(run), modulopt_free(NULL);
    REFUSED(modulopt_ask(run, x) == -1, "freed");
}

static void *quietly(void *answer)
{
    double x[N], g[N];
    modulopt_run *run = modulopt_start("", N, x0, 0, 0, 0);
    while (modulopt_ask(run, x) == 1) {
        double f = 1e160 * bowl(x, g);
        for (int i = 0; i < N; i++)
            g[i] *= 1e160;
        modulopt_tell(run, f, g);
    }
    CHECK(modulopt_result(run, answer, 0, 0) == 1);
    modulopt_free(run);
    return NULL;
}

static void guest(void)
{
    double x[N];
    int traps = FE_OVERFLOW | FE_INVALID | FE_DIVBYZERO, signals[] = {SIGINT, SIGPIPE, SIGXFSZ};
    for (int k = 0; k < 3; k++)
        signal(signals[k], SIG_DFL);
    feraiseexcept(FE_UNDERFLOW);
    fesetround(FE_UPWARD);
    int trapping = feenableexcept(traps) != -1;
    quietly(x);
    CHECK((!trapping || fegetexcept() == traps) && fetestexcept(FE_UNDERFLOW));
    CHECK(fegetround() == FE_UPWARD && !strcmp(setlocale(LC_CTYPE, NULL), "C"));
    for (int k = 0; k < 3; k++)
        CHECK(signal(signals[k], SIG_DFL) == SIG_DFL);
    int status;
    if (!fork())
        quietly(x), _exit(0);
    CHECK(wait(&status) > 0 && status == 0);
}

static void threads(void)
{
    pthread_t each[4];
    double x[5][N];
    for (int k = 0; k < 4; k++)
        pthread_create(&each[k], NULL, quietly, x[k]);
    for (int k = 0; k < 4; k++)
        pthread_join(each[k], NULL);
    CHECK(!*modulopt_message());
    quietly(x[4]);
    for (int k = 0; k < 4; k++)
        CHECK(!memcmp(x[k], x[4], sizeof x[k]));
}

/* For the test that loads this file as a plug-in. */
int plug_in(void)
{
    double x[N];
    quietly(x);
    return 0;
}

int main(int count, char **words)
{
    if (!strcmp(words[1], "solve"))
        solve(words[2], count > 3);
    if (!strcmp(words[1], "errors"))
        errors();
    if (!strcmp(words[1], "guest"))
        guest();
    if (!strcmp(words[1], "threads"))
        threads();
    if (!strcmp(words[1], "refused"))
        REFUSED(!modulopt_start("", N, x0, 0, 0, 0), words[2]);
    return 0;
}
