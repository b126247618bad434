/* The passes as Python functions, on the stable ABI. Every buffer's type and length is checked. */

#include <Python.h>
#include <stdint.h>
#include <string.h>

#include "kernel.h"

#define MOST_ARGUMENTS 24
#define WORTH_THE_GIL 4096 /* entries */

typedef enum {
    VECTOR, /* n doubles */
    MASK,   /* n booleans */
    SIDE,   /* n doubles, or one */
    PAIRS,  /* 2 x m x n doubles or floats. It comes first, and sets m and n */
    UNITS,  /* 2 x m doubles */
    SMALL,  /* at least `count` doubles */
    SQUARE, /* count x count doubles */
    COUNT,  /* from 0 to m */
    SLOT,   /* from -1 to m - 1 */
    WHOLE,
    REAL,
} Kind;
enum { READ = 0, WRITE = 1, OR_NONE = 2 };

typedef struct {
    const char *name;
    size_t offset;
    Kind kind;
    int use;
} Argument;

#define ARG(name, kind, use) {#name, offsetof(Work, name), kind, use}
#define RUN \
    ARG(pairs, PAIRS, WRITE), ARG(units, UNITS, OR_NONE), ARG(weights, VECTOR, OR_NONE), \
        ARG(threads, WHOLE, READ)
#define BOX(use) ARG(lower, SIDE, use), ARG(upper, SIDE, use)
#define UPDATE \
    ARG(slot, SLOT, READ), ARG(fit, REAL, READ), ARG(sbs, REAL, READ), ARG(ys, REAL, READ), \
        ARG(least, REAL, READ), ARG(most, REAL, READ)

typedef struct {
    Work work;
    Py_buffer views[MOST_ARGUMENTS];
    int held;
} Call;

static int refuse(PyObject *error, const char *name, const char *fault)
{
    PyErr_Format(error, "%s %s", name, fault);
    return -1;
}

static int take_number(Work *w, const Argument *argument, PyObject *value, void *field)
{
    if (argument->kind == REAL) {
        *(double *)field = PyFloat_AsDouble(value);
        return *(double *)field == -1 && PyErr_Occurred() ? -1 : 0;
    }
    Py_ssize_t k = *(ptrdiff_t *)field = PyLong_AsSsize_t(value);
    if (k == -1 && PyErr_Occurred())
        return -1;
    if ((argument->kind == COUNT && (k < 0 || k > w->m))
        || (argument->kind == SLOT && (k < -1 || k >= w->m)))
        return refuse(PyExc_ValueError, argument->name, "is out of range");
    return 0;
}

static int has_whole_rows(const Py_buffer *view)
{
    return (view->shape[2] < 2 || view->strides[2] == view->itemsize)
           && view->strides[0] % view->itemsize == 0 && view->strides[1] % view->itemsize == 0;
}

static int has_length(const Work *w, Kind kind, const Py_buffer *view)
{
    Py_ssize_t length = view->len / view->itemsize;
    switch (kind) {
    case PAIRS: return view->ndim == 3 && view->shape[0] == 2 && has_whole_rows(view);
    case SIDE: return length == w->n || length == 1;
    case UNITS: return length == 2 * w->m;
    case SMALL: return length >= w->count;
    case SQUARE: return length == w->count * w->count;
    default: return length == w->n;
    }
}

static int take_buffer(Call *call, const Argument *argument, PyObject *value, void *field)
{
    Work *w = &call->work;
    Py_buffer *view = &call->views[call->held];
    int flags = (argument->kind == PAIRS ? PyBUF_STRIDES : PyBUF_C_CONTIGUOUS) | PyBUF_FORMAT
                | (argument->use & WRITE ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(value, view, flags) < 0)
        return -1;
    call->held++;
    const char *format = view->format ? view->format : "B";
    int narrow = argument->kind == PAIRS && format[0] == 'f';
    if (format[0] != (argument->kind == MASK ? '?' : narrow ? 'f' : 'd') || format[1]
        || (uintptr_t)view->buf & (uintptr_t)(view->itemsize - 1))
        return refuse(PyExc_TypeError, argument->name, "has the wrong type, or is not aligned");
    if (!has_length(w, argument->kind, view))
        return refuse(PyExc_ValueError, argument->name, "has the wrong length");
    if (argument->kind == PAIRS) {
        w->m = view->shape[1], w->n = view->shape[2], w->narrow = narrow;
        w->half = view->strides[0] / view->itemsize, w->gap = view->strides[1] / view->itemsize;
    }
    if (argument->kind == SIDE)
        *(Side *)field = (Side){view->buf, view->len == view->itemsize};
    else
        memcpy(field, &view->buf, sizeof view->buf);
    return 0;
}

static int take(Call *call, const Argument *expected, Py_ssize_t count, PyObject *const *given,
                Py_ssize_t number)
{
    call->work = (Work){.slot = -1, .last = -1};
    call->held = 0;
    if (number != count)
        return refuse(PyExc_TypeError, "the call", "has the wrong number of arguments");
    for (Py_ssize_t k = 0; k < count; k++) {
        void *field = (char *)&call->work + expected[k].offset;
        if (given[k] == Py_None && expected[k].use & OR_NONE)
            continue;
        if (expected[k].kind >= COUNT ? take_number(&call->work, &expected[k], given[k], field)
                                      : take_buffer(call, &expected[k], given[k], field))
            return -1;
    }
    if (call->work.narrow && !call->work.units)
        return refuse(PyExc_ValueError, "units", "are needed with pairs of floats");
    return 0;
}

/* Defines the function `name`, whose body follows and takes the arguments in a Work. */
#define FUNCTION(name, ...) \
    static PyObject *name##_body(Work *w); \
    static PyObject *name(PyObject *module, PyObject *const *given, Py_ssize_t number) \
    { \
        static const Argument expected[] = {RUN, __VA_ARGS__}; \
        enum { count = sizeof expected / sizeof *expected }; \
        _Static_assert(count <= MOST_ARGUMENTS, "too many arguments"); \
        Call call; \
        (void)module; \
        int failed = take(&call, expected, count, given, number); \
        PyObject *result = failed ? NULL : name##_body(&call.work); \
        while (call.held) \
            PyBuffer_Release(&call.views[--call.held]); \
        return result; \
    } \
    static PyObject *name##_body(Work *w)

static PyObject *incomplete(void)
{
    return PyErr_Format(PyExc_ValueError, "an argument that the others need is missing");
}

static int run(Pass *pass, const Work *w, double *sums, ptrdiff_t count)
{
    PyThreadState *state = w->n >= WORTH_THE_GIL ? PyEval_SaveThread() : NULL;
    int failed = sweep(pass, w, sums, count);
    if (state)
        PyEval_RestoreThread(state);
    if (failed)
        PyErr_NoMemory();
    return failed;
}

static PyObject *as_list(const double *sums, Py_ssize_t count)
{
    PyObject *list = PyList_New(count);
    for (Py_ssize_t k = 0; list && k < count; k++) {
        PyObject *number = PyFloat_FromDouble(sums[k]);
        if (!number || PyList_SetItem(list, k, number) < 0)
            Py_CLEAR(list);
    }
    return list;
}

/* Runs a pass that has a few sums, and returns them. */
static PyObject *run_for_list(Pass *pass, const Work *w, ptrdiff_t count)
{
    double sums[8];
    return run(pass, w, sums, count) ? NULL : as_list(sums, count);
}

FUNCTION(slope, ARG(fresh, VECTOR, READ), ARG(d, VECTOR, READ), ARG(last, SLOT, READ),
         ARG(t, REAL, READ), ARG(x, VECTOR, OR_NONE), BOX(OR_NONE))
{
    if (w->x && !(w->lower.values && w->upper.values))
        return incomplete();
    return run_for_list(slope_pass, w, SLOPE_SUMS);
}

/* Leaves <S, g> in `s_dot_g` and <S, y> in `alpha`; but 0, perhaps, for rows that are not wanted. */
FUNCTION(take_pair, ARG(count, COUNT, READ), ARG(s_dot_g, SMALL, WRITE), ARG(alpha, SMALL, WRITE),
         ARG(wanted, SMALL, OR_NONE),
         ARG(x, VECTOR, WRITE), ARG(g, VECTOR, WRITE), ARG(hessian, VECTOR, OR_NONE),
         ARG(slot, SLOT, READ), ARG(last, SLOT, READ), ARG(shrink, REAL, READ),
         ARG(of_step, REAL, READ), ARG(of_change, REAL, READ), ARG(t, REAL, READ),
         ARG(d, VECTOR, OR_NONE), ARG(fresh, VECTOR, OR_NONE), ARG(s, VECTOR, OR_NONE),
         ARG(y, VECTOR, OR_NONE))
{
    int corrected = w->of_step != 0 || w->of_change != 0;
    if (w->slot < 0 || (w->s ? !w->y : !(w->d && w->fresh)) || (corrected && w->last < 0))
        return incomplete();
    size_t bytes = (size_t)w->count * sizeof(double);
    double *sums = PyMem_Malloc(ACCEPT_SUMS * sizeof(double) + 2 * bytes);
    if (!sums)
        return PyErr_NoMemory();
    int failed = run(accept_pass, w, sums, ACCEPT_SUMS + 2 * w->count);
    memcpy(w->s_dot_g, sums + ACCEPT_SUMS, bytes);
    memcpy(w->alpha, sums + ACCEPT_SUMS + w->count, bytes);
    PyObject *list = failed ? NULL : as_list(sums, ACCEPT_SUMS);
    PyMem_Free(sums);
    return list;
}

/* Leaves <S, g> in `s_dot_g`, with the bits that take_pair gives. */
FUNCTION(project, ARG(count, COUNT, READ), ARG(s_dot_g, SMALL, WRITE), ARG(g, VECTOR, READ))
{
    double *sums = PyMem_Malloc((size_t)(ACCEPT_SUMS + w->count) * sizeof(double));
    if (!sums)
        return PyErr_NoMemory();
    int failed = run(accept_pass, w, sums, ACCEPT_SUMS + w->count);
    memcpy(w->s_dot_g, sums + ACCEPT_SUMS, (size_t)w->count * sizeof(double));
    PyMem_Free(sums);
    return failed ? NULL : Py_NewRef(Py_None);
}

/* Takes the pair in `slot`, if there is one, out of the inverse of R. */
static void eliminate(double *inverse, ptrdiff_t count, ptrdiff_t slot)
{
    double *leaving = inverse + slot * count;
    for (ptrdiff_t k = 0; k < count; k++) {
        double *row = inverse + k * count;
        if (k == slot || row[slot] == 0)
            continue;
        double factor = row[slot] / leaving[slot];
        for (ptrdiff_t j = 0; j < count; j++)
            row[j] -= factor * leaving[j];
        row[slot] = 0;
    }
    memset(leaving, 0, (size_t)count * sizeof(double));
}

/* LBFGSMatrix.push's border of the inverse of R, given <S, y> in `alpha`. */
FUNCTION(border, ARG(count, COUNT, READ), ARG(inverse, SQUARE, WRITE), ARG(rho, SMALL, WRITE),
         ARG(alpha, SMALL, READ), ARG(slot, SLOT, READ), ARG(ys, REAL, READ))
{
    if (w->slot < 0 || w->slot >= w->count)
        return incomplete();
    eliminate(w->inverse, w->count, w->slot);
    for (ptrdiff_t k = 0; k < w->count; k++) {
        double *row = w->inverse + k * w->count;
        row[w->slot] = (k == w->slot ? -1 : small_dot(row, w->alpha, w->count)) / -w->ys;
    }
    w->rho[w->slot] = w->ys;
    Py_RETURN_NONE;
}

/* If all pairs but `slot` and `last` have squares of <s, g> and <s, y> that are below `least` times
 * their rho, sets those products to 0. Returns whether they have. */
FUNCTION(put_to_rest, ARG(count, COUNT, READ), ARG(s_dot_g, SMALL, WRITE), ARG(alpha, SMALL, WRITE),
         ARG(rho, SMALL, READ), ARG(slot, SLOT, READ), ARG(last, SLOT, READ), ARG(least, REAL, READ))
{
    double *p = w->s_dot_g, *q = w->alpha;
    for (ptrdiff_t k = 0; k < w->count; k++)
        if (k != w->slot && k != w->last && !(p[k] * (p[k] / w->rho[k]) + q[k] * (q[k] / w->rho[k]) < w->least))
            Py_RETURN_FALSE;
    for (ptrdiff_t k = 0; k < w->count; k++)
        if (k != w->slot && k != w->last)
            p[k] = q[k] = 0;
    Py_RETURN_TRUE;
}

FUNCTION(update_diagonal, ARG(hessian, VECTOR, WRITE), UPDATE)
{
    return w->slot < 0 ? incomplete() : run_for_list(diagonal_pass, w, 0);
}

/* Sets `alpha`, and leaves <Y, r> in `overlaps`. */
FUNCTION(first_half, ARG(count, COUNT, READ), ARG(inverse, SQUARE, READ),
         ARG(s_dot_g, SMALL, READ), ARG(alpha, SMALL, WRITE), ARG(overlaps, SMALL, WRITE),
         ARG(g, VECTOR, READ), ARG(d, VECTOR, WRITE), ARG(hessian, VECTOR, WRITE | OR_NONE),
         ARG(delta, REAL, READ), UPDATE)
{
    if (w->slot >= 0 && !w->hessian)
        return incomplete();
    for (ptrdiff_t k = 0; k < w->count; k++)
        w->alpha[k] = small_dot(w->inverse + k * w->count, w->s_dot_g, w->count);
    w->coefficients = w->alpha;
    return run(first_half_pass, w, w->overlaps, w->count) ? NULL : Py_NewRef(Py_None);
}

/* Takes what first_half left, and spoils it. Returns <g, d>. */
FUNCTION(second_half, ARG(count, COUNT, READ), ARG(inverse, SQUARE, READ), ARG(rho, SMALL, READ),
         ARG(alpha, SMALL, WRITE), ARG(overlaps, SMALL, WRITE), ARG(g, VECTOR, READ),
         ARG(d, VECTOR, WRITE), ARG(x, VECTOR, OR_NONE), ARG(trial, VECTOR, WRITE | OR_NONE),
         ARG(free, MASK, OR_NONE), BOX(OR_NONE))
{
    if (((w->trial || w->free) && !w->x) || (w->free && !(w->lower.values && w->upper.values)))
        return incomplete();
    double *c = w->alpha, sum;
    for (ptrdiff_t k = 0; k < w->count; k++)
        w->overlaps[k] += w->rho[k] * w->alpha[k], c[k] = 0;
    for (ptrdiff_t k = 0; k < w->count; k++)
        small_subtract(c, w->overlaps[k], w->inverse + k * w->count, w->count);
    w->coefficients = c;
    return run(second_half_pass, w, &sum, 1) ? NULL : PyFloat_FromDouble(sum);
}

FUNCTION(box_point, ARG(x, VECTOR, READ), ARG(d, VECTOR, READ), ARG(t, REAL, READ), BOX(READ),
         ARG(trial, VECTOR, WRITE))
{
    return run_for_list(box_point_pass, w, 0);
}

FUNCTION(box_step, ARG(x, VECTOR, WRITE), ARG(g, VECTOR, WRITE), ARG(d, VECTOR, WRITE),
         ARG(fresh, VECTOR, READ), ARG(t, REAL, READ), BOX(READ), ARG(s, VECTOR, WRITE),
         ARG(y, VECTOR, WRITE), ARG(free, MASK, WRITE), ARG(near, MASK, WRITE),
         ARG(hessian, VECTOR, OR_NONE), ARG(delta, REAL, READ), ARG(nearness, REAL, READ),
         ARG(last, SLOT, READ))
{
    return run_for_list(box_step_pass, w, BOX_SUMS);
}

#define METHOD(name) {#name, (PyCFunction)(void (*)(void))name, METH_FASTCALL, NULL}

static PyMethodDef methods[] = {
    METHOD(slope),      METHOD(take_pair),   METHOD(project),   METHOD(border),
    METHOD(first_half), METHOD(second_half), METHOD(box_point), METHOD(box_step),
    METHOD(update_diagonal), METHOD(put_to_rest), {NULL, NULL, 0, NULL},
};

static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED}, /* the module has no state */
#endif
    {0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_methods = methods, .m_slots = slots};

PyMODINIT_FUNC PyInit__kernel(void)
{
    return PyModuleDef_Init(&definition);
}
