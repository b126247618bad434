/* The functions of modulopt.h, which ../ask_tell.py carries out. */

#include "library.h"

#pragma GCC visibility push(default)
#include "../modulopt.h"
#pragma GCC visibility pop

/* Fortran knows how many entries an array has, and how many bytes each takes. C gives 0 for both. */
typedef struct {
    const void *data;
    int64_t length, width;
} Array;

/* The arguments of any function. Programs are compiled with modulopt.f90's copy of it, so a change
 * needs a new modulopt_call_N beside the old one. */
typedef struct {
    void *handle; /* of the problem or the run; Python puts there the one that it makes */
    const char *words, *path;
    int64_t count, rank;
    Array x, f, g, lower, upper, weights, values, rows;
    Callback callbacks[2];
} Call;

#define ARRAY(name) .name = {.data = name}
#define PASS(name, ...) modulopt_call_1(name, &(Call){__VA_ARGS__})
#define MADE(name, ...) made(name, &(Call){__VA_ARGS__})
#define CALLBACK(adapter, function, context) {adapter, (void (*)(void))function, context}

EXPORT int modulopt_call_1(const char *name, Call *call)
{
    int code = call_python(name, call);
    return code < 0 ? -1 : code;
}

static void *made(const char *name, Call *call)
{
    return modulopt_call_1(name, call) ? 0 : call->handle;
}

/* The adapters */

static int as_operator(const Callback *own, void *v, int64_t n, void *out, int64_t same)
{
    (void)n, (void)same;
    return ((modulopt_operator)own->function)(own->context, v, out);
}

static int as_reduction(const Callback *own, void *sums, int64_t sum_count, void *maxima,
                        int64_t maximum_count)
{
    return ((modulopt_reduction)own->function)(own->context, sums, sum_count, maxima, maximum_count);
}

static int as_log(const Callback *own, void *line, int64_t length, void *nothing, int64_t none)
{
    (void)length, (void)nothing, (void)none;
    ((modulopt_log)own->function)(own->context, line);
    return 0;
}

/* Problems */

modulopt_problem *modulopt_problem_new(const char *options, int64_t n)
{
    return MADE("problem_new", .words = options, .count = n);
}

int modulopt_set_ranks(modulopt_problem *problem, int rank, int size, modulopt_reduction reduce,
                       void *context)
{
    return PASS("set_ranks", .handle = problem, .rank = rank, .count = size,
                .callbacks = {CALLBACK(as_reduction, reduce, context)});
}

int modulopt_set_bounds(modulopt_problem *problem, const double *lower, const double *upper)
{
    return PASS("set_bounds", .handle = problem, ARRAY(lower), ARRAY(upper));
}

int modulopt_set_weights(modulopt_problem *problem, const double *weights)
{
    return PASS("set_weights", .handle = problem, ARRAY(weights));
}

int modulopt_set_scale(modulopt_problem *problem, const double *values)
{
    return PASS("set_scale", .handle = problem, ARRAY(values));
}

int modulopt_set_prior(modulopt_problem *problem, modulopt_operator times, modulopt_operator inverse,
                       void *context)
{
    return PASS("set_prior", .handle = problem,
                .callbacks = {CALLBACK(as_operator, times, context), CALLBACK(as_operator, inverse, context)});
}

int modulopt_set_log(modulopt_problem *problem, modulopt_log write, void *context)
{
    return PASS("set_log", .handle = problem, .callbacks = {CALLBACK(as_log, write, context)});
}

int modulopt_add_linear(modulopt_problem *problem, int64_t m, const double *rows, const double *lower,
                        const double *upper)
{
    return PASS("add_linear", .handle = problem, .count = m, ARRAY(rows), ARRAY(lower), ARRAY(upper));
}

int modulopt_add_nonlinear(modulopt_problem *problem, int64_t m, const double *lower,
                           const double *upper)
{
    return PASS("add_nonlinear", .handle = problem, .count = m, ARRAY(lower), ARRAY(upper));
}

void modulopt_problem_free(modulopt_problem *problem)
{
    if (problem)
        PASS("problem_free", .handle = problem);
}

/* Beginning a run */

modulopt_run *modulopt_start_problem(modulopt_problem *problem, const double *x)
{
    return MADE("start_problem", .handle = problem, ARRAY(x));
}

modulopt_run *modulopt_resume_problem(modulopt_problem *problem, const char *path)
{
    return MADE("resume_problem", .handle = problem, .path = path);
}

modulopt_run *modulopt_start(const char *options, int64_t n, const double *x, const double *lower,
                             const double *upper, const double *weights)
{
    return MADE("start", .words = options, .count = n, ARRAY(x), ARRAY(lower), ARRAY(upper),
                ARRAY(weights));
}

modulopt_run *modulopt_resume(const char *options, int64_t n, const char *path,
                              const double *weights)
{
    return MADE("resume", .words = options, .count = n, .path = path, ARRAY(weights));
}

/* Ask and tell */

int modulopt_ask(modulopt_run *run, double *x)
{
    return PASS("ask", .handle = run, ARRAY(x));
}

int modulopt_tell(modulopt_run *run, double f, const double *g)
{
    return modulopt_tell_constraints(run, f, g, 0, 0);
}

int modulopt_tell_constraints(modulopt_run *run, double f, const double *g, const double *values,
                              const double *rows)
{
    return PASS("tell", .handle = run, .f = {.data = &f}, ARRAY(g), ARRAY(values), ARRAY(rows));
}

int modulopt_fail(modulopt_run *run)
{
    return PASS("fail", .handle = run);
}

int modulopt_stop(modulopt_run *run)
{
    return PASS("stop", .handle = run);
}

int modulopt_save(modulopt_run *run, const char *path)
{
    return PASS("save", .handle = run, .path = path);
}

void modulopt_free(modulopt_run *run)
{
    if (run)
        PASS("free", .handle = run);
}

/* The view of a run */

int modulopt_result(modulopt_run *run, double *x, double *f, double *g)
{
    return PASS("result", .handle = run, ARRAY(x), ARRAY(f), ARRAY(g));
}

int modulopt_best(modulopt_run *run, double *x, double *f, double *g)
{
    return PASS("best", .handle = run, ARRAY(x), ARRAY(f), ARRAY(g));
}

int modulopt_get(modulopt_run *run, const char *name, double *values)
{
    return PASS("get", .handle = run, .words = name, ARRAY(values));
}

int64_t modulopt_get_array(modulopt_run *run, const char *name, double *values, int64_t capacity)
{
    Call call = {.handle = run, .words = name, .count = capacity, ARRAY(values)};
    return modulopt_call_1("get_array", &call) ? -1 : call.count;
}

const char *modulopt_message(void)
{
    return message;
}

/* For programs that were compiled with the modulopt.f90 of a release before 0.5.0. */
EXPORT int modulopt_has_size(const char *name, int64_t length, int64_t n)
{
    if (length != n)
        refuse("%s has %lld entries, and should have %lld", name, (long long)length, (long long)n);
    return length == n;
}
