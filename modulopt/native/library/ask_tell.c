/* The functions of modulopt.h, which ../ask_tell.py carries out. */

#include "library.h"

#pragma GCC visibility push(default)
#include "../modulopt.h"
#pragma GCC visibility pop

typedef struct {
    modulopt_run *run;
    const double *x, *f, *g, *lower, *upper, *weights;
    const char *options, *path;
    int64_t n;
} Call;

static int pass(const char *name, Call *call)
{
    fenv_t host;
    return call_python(name, call, &host);
}

modulopt_run *modulopt_start(const char *options, int64_t n, const double *x0, const double *lower,
                             const double *upper, const double *weights)
{
    Call call = {
        .options = options, .n = n, .x = x0, .lower = lower, .upper = upper, .weights = weights};
    return pass("start", &call) ? 0 : call.run;
}

modulopt_run *modulopt_resume(const char *options, int64_t n, const char *path,
                              const double *weights)
{
    Call call = {.options = options, .n = n, .path = path, .weights = weights};
    return pass("resume", &call) ? 0 : call.run;
}

int modulopt_ask(modulopt_run *run, double *x)
{
    return pass("ask", &(Call){.run = run, .x = x});
}

int modulopt_tell(modulopt_run *run, double f, const double *g)
{
    return pass("tell", &(Call){.run = run, .f = &f, .g = g});
}

int modulopt_fail(modulopt_run *run)
{
    return pass("fail", &(Call){.run = run});
}

int modulopt_stop(modulopt_run *run)
{
    return pass("stop", &(Call){.run = run});
}

int modulopt_save(modulopt_run *run, const char *path)
{
    return pass("save", &(Call){.run = run, .path = path});
}

int modulopt_result(modulopt_run *run, double *x, double *f, double *g)
{
    return pass("result", &(Call){.run = run, .x = x, .f = f, .g = g});
}

void modulopt_free(modulopt_run *run)
{
    if (run)
        pass("free", &(Call){.run = run});
}

const char *modulopt_message(void)
{
    return message;
}

/* For modulopt.f90, whose arrays know their lengths. */
EXPORT int modulopt_has_size(const char *name, int64_t length, int64_t n)
{
    if (length != n)
        refuse("%s has %lld entries, and should have %lld", name, (long long)length, (long long)n);
    return length == n;
}
