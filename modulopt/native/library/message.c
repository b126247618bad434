/* Each thread's last error. */

#include "library.h"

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
