/* Keeps for the host an exception that a signal's handler raises within one of our calls.
 *
 * Python runs a handler at its next instruction. If Ctrl-C comes while compiled code is at work under
 * a Python host, that instruction is one of ours, and the exception is not ours to drop. */

#include "library.h"

#include <dlfcn.h>
#include <stdlib.h>

struct Raised {
    void *library, *type, *value, *traceback;
};

Raised *hold_raised(void *library, Raised *held)
{
    if (!held && (held = malloc(sizeof *held))) {
        held->library = library;
        PYTHON(library, void, PyErr_Fetch, void **, void **, void **)(
            &held->type, &held->value, &held->traceback);
    }
    PYTHON(library, void, PyErr_Clear, void)();
    return held;
}

static int raise_again(void *argument)
{
    Raised *held = argument;
    PYTHON(held->library, void, PyErr_Restore, void *, void *, void *)(
        held->type, held->value, held->traceback);
    free(held);
    return -1;
}

void raise_later(Raised *held)
{
    if (!held)
        return;
    void *library = held->library;
    if (PYTHON(library, int, Py_AddPendingCall, int (*)(void *), void *)(raise_again, held)) {
        raise_again(held); /* there is no room, so it is dropped */
        PYTHON(library, void, PyErr_Clear, void)();
    }
}
