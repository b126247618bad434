/* What the files of libmodulopt share. The library holds no algorithm: it starts Python, and hands
 * each call to ../entry.py. Each file calls only those that are listed before it. */

#ifndef MODULOPT_LIBRARY_H
#define MODULOPT_LIBRARY_H

#define _GNU_SOURCE
#include <limits.h>
#include <stdint.h>

#define EXPORT __attribute__((visibility("default")))
#define PROTOCOL "2" /* of the structures that are shared with Python */
#define MESSAGE 2048 /* bytes */

/* message.c */
extern _Thread_local char message[MESSAGE];

/* Sets this thread's message, and returns -1. */
int refuse(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* units.c */
void write_line(int unit, const char *line);

/* locate.c. The first finds this library's folder, and the second the Python to start. */
int locate_folder(char folder[PATH_MAX]);
int locate_python(const char *folder, char executable[PATH_MAX]);

/* `is_own` becomes 0 if that Python has none, and the loader has found one by its name. */
void *open_libpython(const char *executable, int *is_own);

/* Python's functions are looked up by name, so that one library serves every version. */
#define PYTHON(library, type, name, ...) ((type(*)(__VA_ARGS__))dlsym(library, #name))

/* raised.c. Both need the GIL. */
typedef struct Raised Raised;
#define ATTEMPTS 3 /* at a call. Another is made only if a signal has cut one short */

/* Takes the exception that is being raised, or drops it if one is `held` already. */
Raised *hold_raised(void *library, Raised *held);

/* At the main thread's next instruction of Python. It does nothing with NULL. */
void raise_later(Raised *held);

/* startup.c */
typedef struct {
    void *library; /* for dlsym */
    void *entry;   /* the function `enter` of ../entry.py */
} Python;

/* Once it runs; or NULL, with a message. */
const Python *running_python(void);

/* A function of the host's. The adapter calls it with the arguments that its type has. */
typedef struct Callback Callback;
struct Callback {
    int (*adapter)(const Callback *, void *first, int64_t first_count, void *second,
                   int64_t second_count);
    void (*function)(void);
    void *context;
};

/* interpreter.c */
enum { NOT_BEGUN, BEGUN, COMPLETED };

/* The Envelope of ../entry.py. */
typedef struct {
    const char *name;
    void *arguments;
    char *message;
    int (*as_host)(const Callback *, void *, int64_t, void *, int64_t);
    int32_t hears_interrupts; /* Ctrl-C goes to Python's handler */
    int32_t interrupted;      /* a handler has raised, and the host has yet to see it */
    int32_t stage, code;      /* Python writes these two */
} Envelope;

void deliver(const Python *python, Envelope *envelope);

/* guest.c */
#define CUT_SHORT (-2) /* by an exception, which the host's Python will get */

/* Calls Python in the default floating-point environment. An error is negative, with a message. */
int call_python(const char *name, void *arguments);

/* ask_tell.c and m1qn3.c have only what is exported. */

#endif
