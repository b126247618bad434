/* Hands a call to Python, and keeps for the host what a signal's handler raises meanwhile.
 *
 * Python runs a handler at its next instruction. If Ctrl-C comes while compiled code is at work under
 * a Python host, that instruction is one of ours, and the exception is not ours to drop. */

#include "library.h"

#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>

#define ATTEMPTS 3 /* another is made only if a signal comes just as one begins */

static struct {
    int (*lock)(void);
    void (*unlock)(int);
    int (*run_pending)(void);
    int (*add_pending)(int (*)(void *), void *);
    void *(*call)(void *, const char *, ...);
    void (*release)(void *);
    void (*fetch)(void **, void **, void **);
    void (*restore)(void *, void *, void *);
    void (*clear)(void);
} api;

static void look_up(void)
{
    void *library = running_python()->library;
    api.lock = PYTHON(library, int, PyGILState_Ensure, void);
    api.unlock = PYTHON(library, void, PyGILState_Release, int);
    api.run_pending = PYTHON(library, int, Py_MakePendingCalls, void);
    api.add_pending = PYTHON(library, int, Py_AddPendingCall, int (*)(void *), void *);
    api.call = PYTHON(library, void *, PyObject_CallFunction, void *, const char *, ...);
    api.release = PYTHON(library, void, Py_DecRef, void *);
    api.fetch = PYTHON(library, void, PyErr_Fetch, void **, void **, void **);
    api.restore = PYTHON(library, void, PyErr_Restore, void *, void *, void *);
    api.clear = PYTHON(library, void, PyErr_Clear, void);
}

typedef struct {
    void *type, *value, *traceback;
} Raised;

/* Takes the exception that is being raised, unless one is held already. */
static Raised *held_with(Raised *held)
{
    if (!held && (held = malloc(sizeof *held)))
        api.fetch(&held->type, &held->value, &held->traceback);
    api.clear();
    return held;
}

static int raise_again(void *argument)
{
    Raised *held = argument;
    api.restore(held->type, held->value, held->traceback);
    free(held);
    return -1;
}

static int python_hears_interrupts(void)
{
    static _Thread_local void (*known)(int) = SIG_DFL;
    static _Thread_local int answer;
    struct sigaction action;
    if (!sigaction(SIGINT, NULL, &action) && action.sa_handler != known) {
        Dl_info handler, python;
        known = action.sa_handler;
        answer = dladdr((void *)known, &handler) && dladdr((void *)api.lock, &python)
                 && handler.dli_fbase == python.dli_fbase;
    }
    return answer;
}

void deliver(const Python *python, Envelope *envelope)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, look_up);
    envelope->hears_interrupts = python_hears_interrupts();
    int lock = api.lock();
    Raised *held = NULL;
    for (int attempt = 0; attempt < ATTEMPTS && envelope->stage == NOT_BEGUN; attempt++) {
        if (api.run_pending() < 0)
            held = held_with(held);
        envelope->interrupted = held != NULL;
        void *none = api.call(python->entry, "K", (unsigned long long)(uintptr_t)envelope);
        if (none)
            api.release(none);
        else
            held = held_with(held);
    }
    if (held && api.add_pending(raise_again, held)) {
        raise_again(held);
        api.clear();
    }
    api.unlock(lock);
}
