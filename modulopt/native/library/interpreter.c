/* Hands a call to Python. */

#include "library.h"

#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>

static struct {
    int (*lock)(void);
    void (*unlock)(int);
    int (*run_pending)(void);
    void *(*call)(void *, const char *, ...);
    void (*release)(void *);
} api;

static void look_up(void)
{
    void *library = running_python()->library;
    api.lock = PYTHON(library, int, PyGILState_Ensure, void);
    api.unlock = PYTHON(library, void, PyGILState_Release, int);
    api.run_pending = PYTHON(library, int, Py_MakePendingCalls, void);
    api.call = PYTHON(library, void *, PyObject_CallFunction, void *, const char *, ...);
    api.release = PYTHON(library, void, Py_DecRef, void *);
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
            held = hold_raised(python->library, held);
        envelope->interrupted = held != NULL;
        void *none = api.call(python->entry, "K", (unsigned long long)(uintptr_t)envelope);
        if (none)
            api.release(none);
        else
            held = hold_raised(python->library, held);
    }
    raise_later(held);
    api.unlock(lock);
}
