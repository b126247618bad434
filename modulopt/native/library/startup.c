/* Starts Python once, or joins the one that the host runs. It is never finalised. */

#include "library.h"

#include <dlfcn.h>
#include <locale.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#define FILE_INPUT 257
#define CALL(type, name, ...) PYTHON(python.library, type, name, __VA_ARGS__)

static Python python;
static char failure[MESSAGE];

/* It is given `folder`, which is empty in a Python that is not ours to configure. */
static const char BOOTSTRAP[] =
    "import os, sys\n"
    "try:\n"
    "    if folder:\n"
    "        import warnings\n"
    "        warnings.simplefilter('ignore')\n"
    "        sys.path.append(os.path.dirname(os.path.dirname(os.fsdecode(folder))))\n"
    "        if deep:\n"
    "            sys.setdlopenflags(sys.getdlopenflags() | getattr(os, 'RTLD_DEEPBIND', 0))\n"
    "    from modulopt.native import entry\n"
    "    answer = b'%d' % entry.address(" PROTOCOL ")\n"
    "except Exception as error:\n"
    "    cause = str(error) or type(error).__name__\n"
    "    answer = f'the Python in {sys.prefix} cannot import modulopt: {cause}'\n"
    "    answer = ' '.join(answer.split()).encode(errors='replace')\n";

static void define(void *names, const char *name, const char *text)
{
    void *value = CALL(void *, PyBytes_FromString, const char *)(text);
    CALL(int, PyDict_SetItemString, void *, const char *, void *)(names, name, value);
    CALL(void, Py_DecRef, void *)(value);
}

/* Runs some code, and takes the entry's address or the error that it leaves in `answer`. */
static void execute(const char *code, const char *folder)
{
    /* A NumPy that links the system's BLAS would call the host's routines in place of its own. */
    int deep = dlsym(RTLD_DEFAULT, "cblas_ddot") && !dlsym(RTLD_DEFAULT, "__asan_init");
    int lock = CALL(int, PyGILState_Ensure, void)();
    void *names = CALL(void *, PyDict_New, void)();
    define(names, "folder", folder);
    define(names, "deep", deep ? "yes" : "");
    void *none = NULL;
    Raised *held = NULL;
    for (int attempt = 0; attempt < ATTEMPTS && !none; attempt++) {
        none = CALL(void *, PyRun_StringFlags, const char *, int, void *, void *, void *)(
            code, FILE_INPUT, names, names, NULL);
        if (!none)
            held = hold_raised(python.library, held);
    }
    void *answer = CALL(void *, PyDict_GetItemString, void *, const char *)(names, "answer");
    const char *text = answer ? CALL(char *, PyBytes_AsString, void *)(answer) : "Python failed";
    if (!(python.entry = (void *)(uintptr_t)strtoull(text, NULL, 10)))
        snprintf(failure, MESSAGE, "%s", text);
    CALL(void, Py_DecRef, void *)(none);
    CALL(void, Py_DecRef, void *)(names);
    raise_later(held);
    CALL(void, PyGILState_Release, int)(lock);
}

/* From Python 3.14 on. The configuration begins as an isolated one. */
static int initialise_by_config(const char *executable)
{
    static const struct { const char *name; int64_t value; } options[] = {
        {"isolated", 0}, {"use_environment", 1}, {"user_site_directory", 1}, {"utf8_mode", 1}};
    void *config = CALL(void *, PyInitConfig_Create, void)();
    if (!config)
        return refuse("there is no memory to start Python");
    int failed = CALL(int, PyInitConfig_SetStr, void *, const char *, const char *)(
        config, "program_name", executable);
    for (size_t k = 0; !failed && k < sizeof options / sizeof *options; k++)
        failed = CALL(int, PyInitConfig_SetInt, void *, const char *, int64_t)(
            config, options[k].name, options[k].value);
    if (failed || CALL(int, Py_InitializeFromInitConfig, void *)(config)) {
        const char *cause = NULL;
        CALL(int, PyInitConfig_GetError, void *, const char **)(config, &cause);
        failed = refuse("cannot start %s: %s", executable, cause ? cause : "it gave no cause");
    }
    CALL(void, PyInitConfig_Free, void *)(config);
    return failed;
}

static int initialise_by_flags(const char *executable)
{
    int *utf8_mode = dlsym(python.library, "Py_UTF8Mode");
    if (!utf8_mode || !dlsym(python.library, "Py_SetProgramName"))
        return refuse("cannot start %s: its library is of no Python that modulopt knows", executable);
    *utf8_mode = 1;
    wchar_t *name = CALL(wchar_t *, Py_DecodeLocale, const char *, size_t *)(executable, NULL);
    CALL(void, Py_SetProgramName, wchar_t *)(name);
    CALL(void, Py_InitializeEx, int)(0);
    return 0;
}

/* As the executable would start, with the same variables. But Python would take over the locale and
 * Ctrl-C, and would die of a PYTHONHOME that is meant for another. */
static int initialise(const char *executable)
{
    struct sigaction interrupt;
    char *locale = strdup(setlocale(LC_CTYPE, NULL));
    char *home = getenv("PYTHONHOME");
    sigaction(SIGINT, NULL, &interrupt);
    if (home && (home = strdup(home)))
        unsetenv("PYTHONHOME");

    int has_config = dlsym(python.library, "PyInitConfig_Create") != NULL;
    int failed = has_config ? initialise_by_config(executable) : initialise_by_flags(executable);
    if (!failed) {
        CALL(void *, PyEval_SaveThread, void)();
        execute("import signal", ""); /* which installs its handler, once */
    }

    if (home)
        setenv("PYTHONHOME", home, 1);
    sigaction(SIGINT, &interrupt, NULL);
    setlocale(LC_CTYPE, locale);
    free(home);
    free(locale);
    return failed;
}

static void note_the_end(void)
{
    python.entry = NULL;
    strcpy(failure, "the program has finalised its Python, which modulopt needs");
}

static int has_ended(void)
{
    void *ask = dlsym(python.library, "Py_IsFinalizing");
    ask = ask ? ask : dlsym(python.library, "_Py_IsFinalizing");
    return ask && ((int (*)(void))ask)();
}

static void start(void)
{
    char folder[PATH_MAX] = "", executable[PATH_MAX];
    int linked = dlsym(RTLD_DEFAULT, "Py_IsInitialized") != NULL;
    int is_own = 1;
    python.library = RTLD_DEFAULT;
    if (linked && has_ended()) {
        note_the_end();
        return;
    }
    if (!(linked && CALL(int, Py_IsInitialized, void)())) {
        if (locate_folder(folder) || locate_python(folder, executable)
            || !(linked || (python.library = open_libpython(executable, &is_own)))
            || initialise(executable)) {
            strcpy(failure, message);
            return;
        }
    }
    execute(BOOTSTRAP, folder);
    if (!python.entry && !is_own)
        strncat(failure, ". It has no libpython of its own, and the loader's may be another Python's",
                MESSAGE - 1 - strlen(failure));
    int lock = CALL(int, PyGILState_Ensure, void)();
    CALL(int, Py_AtExit, void (*)(void))(note_the_end);
    CALL(void, PyGILState_Release, int)(lock);
}

const Python *running_python(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start);
    if (python.entry)
        return &python;
    refuse("%s", failure);
    return NULL;
}
