/* Starts Python once, or joins the one that the host runs. It is never finalised.
 *
 * Its functions are looked up by name, so that one library serves every version. */

#include "library.h"

#include <dlfcn.h>
#include <locale.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#define FILE_INPUT 257
#define PYTHON(type, name, ...) ((type(*)(__VA_ARGS__))dlsym(libpython, #name))

static void *libpython;
static Entry *entry;
static char failure[MESSAGE];

/* It is given `folder`, which is empty in a Python that is not ours to configure. */
static const char BOOTSTRAP[] =
    "import os, sys\n"
    "try:\n"
    "    if folder:\n"
    "        import warnings\n"
    "        warnings.simplefilter('ignore')\n"
    "        sys.path[:0] = filter(None, os.environ.get('PYTHONPATH', '').split(':'))\n"
    "        sys.path.append(os.path.dirname(os.path.dirname(os.fsdecode(folder))))\n"
    "        if deep:\n"
    "            sys.setdlopenflags(sys.getdlopenflags() | getattr(os, 'RTLD_DEEPBIND', 0))\n"
    "    from modulopt.native import entry\n"
    "    answer = b'%d' % entry.address(" PROTOCOL ")\n"
    "except BaseException as error:\n"
    "    answer = f'the Python in {sys.prefix} cannot import modulopt: {error}'\n"
    "    answer = ' '.join(answer.split()).encode(errors='replace')\n";

static void define(void *names, const char *name, const char *text)
{
    void *value = PYTHON(void *, PyBytes_FromString, const char *)(text);
    PYTHON(int, PyDict_SetItemString, void *, const char *, void *)(names, name, value);
    PYTHON(void, Py_DecRef, void *)(value);
}

/* Runs some code, and takes the entry's address or the error that it leaves in `answer`. */
static void execute(const char *code, const char *folder)
{
    /* A NumPy that links the system's BLAS would call the host's routines in place of its own. */
    int deep = dlsym(RTLD_DEFAULT, "cblas_ddot") && !dlsym(RTLD_DEFAULT, "__asan_init");
    int lock = PYTHON(int, PyGILState_Ensure, void)();
    void *names = PYTHON(void *, PyDict_New, void)();
    define(names, "folder", folder);
    define(names, "deep", deep ? "yes" : "");
    void *none = PYTHON(void *, PyRun_StringFlags, const char *, int, void *, void *, void *)(
        code, FILE_INPUT, names, names, NULL);
    PYTHON(void, PyErr_Clear, void)();
    void *answer = PYTHON(void *, PyDict_GetItemString, void *, const char *)(names, "answer");
    const char *text = answer ? PYTHON(char *, PyBytes_AsString, void *)(answer) : "Python failed";
    if (!(entry = (Entry *)(uintptr_t)strtoull(text, NULL, 10)))
        strncpy(failure, text, MESSAGE - 1);
    PYTHON(void, Py_DecRef, void *)(none);
    PYTHON(void, Py_DecRef, void *)(names);
    PYTHON(void, PyGILState_Release, int)(lock);
}

static void set_flag(const char *name)
{
    int *flag = dlsym(libpython, name);
    if (flag)
        *flag = 1;
}

/* Python would take over the locale and Ctrl-C, and would die of a stray PYTHONHOME. */
static void initialise(const char *executable)
{
    struct sigaction interrupt;
    char *locale = strdup(setlocale(LC_CTYPE, NULL));
    sigaction(SIGINT, NULL, &interrupt);
    set_flag("Py_IgnoreEnvironmentFlag");
    set_flag("Py_UTF8Mode");
    wchar_t *name = PYTHON(wchar_t *, Py_DecodeLocale, const char *, size_t *)(executable, NULL);
    PYTHON(void, Py_SetProgramName, wchar_t *)(name);
    PYTHON(void, Py_InitializeEx, int)(0);
    PYTHON(void *, PyEval_SaveThread, void)();
    execute("import signal", "");
    sigaction(SIGINT, &interrupt, NULL);
    setlocale(LC_CTYPE, locale);
    free(locale);
}

static void note_the_end(void)
{
    entry = NULL;
    strcpy(failure, "the program has finalised its Python, which modulopt needs");
}

static int has_ended(void)
{
    void *ask = dlsym(libpython, "Py_IsFinalizing");
    ask = ask ? ask : dlsym(libpython, "_Py_IsFinalizing");
    return ask && ((int (*)(void))ask)();
}

static void start(void)
{
    char folder[PATH_MAX] = "", executable[PATH_MAX];
    int linked = dlsym(RTLD_DEFAULT, "Py_IsInitialized") != NULL;
    libpython = RTLD_DEFAULT;
    if (linked && has_ended()) {
        note_the_end();
        return;
    }
    if (!(linked && PYTHON(int, Py_IsInitialized, void)())) {
        if (locate_folder(folder) || locate_python(folder, executable)
            || !(linked || (libpython = open_libpython(executable)))) {
            strcpy(failure, message);
            return;
        }
        initialise(executable);
    }
    execute(BOOTSTRAP, folder);
    int lock = PYTHON(int, PyGILState_Ensure, void)();
    PYTHON(int, Py_AtExit, void (*)(void))(note_the_end);
    PYTHON(void, PyGILState_Release, int)(lock);
}

Entry *python_entry(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start);
    if (!entry)
        refuse("%s", failure);
    return entry;
}
