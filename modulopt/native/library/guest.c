/* Each call leaves the host as it found it: NumPy would trip its traps, and clear its flags. */

#include "library.h"

#include <errno.h>
#include <fenv.h>

static _Thread_local fenv_t *host; /* during a call, the environment in which it was made */

static int as_host(const Callback *callback, void *first, int64_t first_count, void *second,
                   int64_t second_count)
{
    fenv_t *own = host; /* the host may call the library again */
    fesetenv(own);
    int code = callback->adapter(callback, first, first_count, second, second_count);
    fegetenv(own);
    fesetenv(FE_DFL_ENV);
    host = own;
    return code;
}

int call_python(const char *name, void *arguments)
{
    int error_number = errno;
    fenv_t environment;
    fegetenv(host = &environment);
    fesetenv(FE_DFL_ENV);
    Envelope envelope = {
        .name = name, .arguments = arguments, .message = message, .as_host = as_host, .code = -1};
    const Python *python = running_python();
    if (python)
        deliver(python, &envelope);
    if (python && envelope.stage != COMPLETED) {
        refuse("the call was interrupted");
        envelope.code = CUT_SHORT;
    }
    host = 0;
    fesetenv(&environment);
    errno = error_number;
    return envelope.code;
}
