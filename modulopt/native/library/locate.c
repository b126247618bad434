/* Finds the Python that modulopt is installed in, with no child process and no environment. */

#include "library.h"

#include <dlfcn.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define JOIN(path, ...) (snprintf(path, PATH_MAX, __VA_ARGS__) < PATH_MAX)

/* Cuts so many names off the end of a path, and returns the last that was cut. */
static const char *climb(char *path, int levels)
{
    char *slash = NULL;
    while (levels-- && (slash = strrchr(path, '/')))
        *slash = 0;
    return slash ? slash + 1 : "";
}

/* The rest of a file's first line that begins with `key`. */
static int read_setting(const char *file, const char *key, char value[PATH_MAX])
{
    char line[PATH_MAX];
    FILE *stream = fopen(file, "re");
    int found = 0;
    while (stream && !found && fgets(line, sizeof line, stream)) {
        line[strcspn(line, "\r\n")] = 0;
        found = !strncmp(line, key, strlen(key)) && JOIN(value, "%s", line + strlen(key));
    }
    if (stream)
        fclose(stream);
    return found;
}

int locate_folder(char folder[PATH_MAX])
{
    Dl_info self;
    if (!dladdr((void *)climb, &self) || !realpath(self.dli_fname, folder))
        return refuse("cannot find libmodulopt's own file");
    climb(folder, 1);
    return 0;
}

int locate_python(const char *folder, char executable[PATH_MAX])
{
    const char *chosen = getenv("MODULOPT_PYTHON");
    if (chosen && *chosen) {
        if (JOIN(executable, "%s", chosen) && strchr(chosen, '/') && !access(chosen, X_OK))
            return 0;
        return refuse("MODULOPT_PYTHON is %s, which is not the path of a Python", chosen);
    }
    char prefix[PATH_MAX], file[PATH_MAX]; /* PREFIX/lib/python3.X/site-packages/modulopt/native */
    strcpy(prefix, folder);
    const char *version = climb(prefix, 4);
    climb(prefix, 1);
    if (!strncmp(version, "python3.", 8) && JOIN(executable, "%s/bin/%s", prefix, version)
        && !access(executable, X_OK))
        return 0;
    if (JOIN(file, "%s/editable.cfg", folder) && read_setting(file, "python = ", executable)
        && !access(executable, X_OK))
        return 0;
    return refuse("cannot find the Python for %s: set MODULOPT_PYTHON to its path", folder);
}

void *open_libpython(const char *executable)
{
    char base[PATH_MAX], own[PATH_MAX], path[PATH_MAX], version[PATH_MAX], home[PATH_MAX];
    if (!realpath(executable, base) || !JOIN(own, "%s", executable))
        base[0] = own[0] = 0;
    strcpy(version, climb(base, 1));
    climb(base, 1);
    climb(own, 2);
    /* A virtual environment may hold a copy of the executable, which is then not called python3.X. */
    if (JOIN(path, "%s/pyvenv.cfg", base) && read_setting(path, "home = ", home))
        climb(strcpy(base, home), 1);
    glob_t found = {0};
    if (strncmp(version, "python3.", 8) && JOIN(path, "%s/lib/python3.*", own)
        && !glob(path, 0, NULL, &found))
        strcpy(version, climb(found.gl_pathv[0], 1));
    globfree(&found);

    /* NumPy's modules look for Python's symbols among the global ones. */
    const char *folders[] = {"/lib/", "/lib64/", NULL};
    for (int k = 0; k < 3; k++) {
        void *library = JOIN(path, "%s%slib%s.so.1.0", k < 2 ? base : "", k < 2 ? folders[k] : "", version)
                            ? dlopen(path, RTLD_NOW | RTLD_GLOBAL) : NULL;
        if (library)
            return library;
    }
    refuse("cannot open lib%s.so.1.0, the shared library of %s. Install it, or set MODULOPT_PYTHON "
           "to a Python that has one", version, executable);
    return NULL;
}
