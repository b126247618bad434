/* What the files of libmodulopt share. The library holds no algorithm: it starts Python, and hands
 * each call to ../entry.py. */

#ifndef MODULOPT_LIBRARY_H
#define MODULOPT_LIBRARY_H

#define _GNU_SOURCE
#include <fenv.h>
#include <limits.h>
#include <stdint.h>

#define EXPORT __attribute__((visibility("default")))
#define PROTOCOL "1" /* of the structures that are shared with Python */
#define MESSAGE 2048 /* bytes */

typedef int Entry(const char *name, void *arguments, char *message);

/* guest.c */
extern _Thread_local char message[MESSAGE];

/* Sets this thread's message, and returns -1. */
int refuse(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Calls Python in the default floating-point environment, and keeps the host's in `host`. */
int call_python(const char *name, void *arguments, fenv_t *host);

/* locate.c. The first finds this library's folder, and the second the Python to start. */
int locate_folder(char folder[PATH_MAX]);
int locate_python(const char *folder, char executable[PATH_MAX]);
void *open_libpython(const char *executable);

/* python.c. The entry, once Python runs; or NULL, with a message. */
Entry *python_entry(void);

/* units.c */
void write_line(int unit, const char *line);

#endif
