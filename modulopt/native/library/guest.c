/* Each call leaves the host as it found it: NumPy would trip its traps, and clear its flags. */

#include "library.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

_Thread_local char message[MESSAGE];

int refuse(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    vsnprintf(message, MESSAGE, format, values);
    va_end(values);
    return -1;
}

int call_python(const char *name, void *arguments, fenv_t *host)
{
    int error_number = errno;
    fegetenv(host);
    fesetenv(FE_DFL_ENV);
    Entry *entry = python_entry();
    int code = entry ? entry(name, arguments, message) : -1;
    fesetenv(host);
    errno = error_number;
    return code;
}
