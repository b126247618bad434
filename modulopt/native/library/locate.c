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
    const char *names[] = {version, "python3"}; /* a venv need not have one called python3.Xt */
    for (int k = 0; k < 2 && !strncmp(version, "python3.", 8); k++)
        if (JOIN(executable, "%s/bin/%s", prefix, names[k]) && !access(executable, X_OK))
            return 0;
    if (JOIN(file, "%s/editable.cfg", folder) && read_setting(file, "python = ", executable)
        && !access(executable, X_OK))
        return 0;
    return refuse("cannot find the Python for %s: set MODULOPT_PYTHON to its path", folder);
}

/* As glob, below a folder whose own name is no pattern. */
static size_t find(const char *folder, const char *pattern, glob_t *found)
{
    char escaped[2 * PATH_MAX], whole[PATH_MAX], *end = escaped;
    for (; *folder; *end++ = *folder++)
        if (strchr("\\*?[", *folder))
            *end++ = '\\';
    *end = 0;
    *found = (glob_t){0};
    return JOIN(whole, "%s/%s", escaped, pattern) && !glob(whole, 0, NULL, found) ? found->gl_pathc : 0;
}

/* The name of the folder in `prefix`/lib that holds `mark`, such as python3.14t. The executable's
 * `name` may lack the last letter, or the whole version. */
static int find_version(const char *prefix, const char *name, const char *mark, char version[PATH_MAX])
{
    const char *stems[] = {name, name, "python3."}, *endings[] = {"", "t", "*"};
    int is_found = 0;
    for (int k = strncmp(name, "python3.", 8) ? 2 : 0; k < 3 && !is_found; k++) {
        char pattern[PATH_MAX], path[PATH_MAX];
        glob_t found = {0};
        if (JOIN(pattern, "lib*/%s%s/%s", stems[k], endings[k], mark) && find(prefix, pattern, &found)) {
            climb(found.gl_pathv[0], 1);
            is_found = realpath(found.gl_pathv[0], path) && strcpy(version, climb(path, 1));
        }
        globfree(&found);
    }
    return is_found;
}

/* NumPy's modules look for Python's symbols among the global ones. */
static void *opened(const char *path)
{
    return dlopen(path, RTLD_NOW | RTLD_GLOBAL);
}

static void *open_below(const char *base, const char *file)
{
    const char *folders[] = {"lib", "lib64", "lib/*-linux-*"};
    void *library = NULL;
    for (int k = 0; k < 3 && !library; k++) {
        char pattern[PATH_MAX];
        glob_t found = {0};
        size_t count = JOIN(pattern, "%s/%s", folders[k], file) ? find(base, pattern, &found) : 0;
        for (size_t j = 0; j < count && !library; j++) /* some may be for another processor */
            library = opened(found.gl_pathv[j]);
        globfree(&found);
    }
    return library;
}

void *open_libpython(const char *executable, int *is_own)
{
    char base[PATH_MAX], own[PATH_MAX], name[PATH_MAX], path[PATH_MAX], home[PATH_MAX];
    if (!realpath(executable, base) || !JOIN(own, "%s", executable))
        base[0] = own[0] = 0;
    strcpy(name, climb(base, 1));
    climb(base, 1);
    climb(own, 2);
    /* A virtual environment may hold a copy of the executable, and not a link to it. */
    if (JOIN(path, "%s/pyvenv.cfg", base) && read_setting(path, "home = ", home))
        climb(strcpy(base, home), 1);

    char version[PATH_MAX], file[PATH_MAX];
    int is_virtual = JOIN(path, "%s/pyvenv.cfg", own) && !access(path, F_OK);
    if (!(is_virtual && find_version(own, name, "site-packages", version))
        && !find_version(base, name, "os.py", version))
        strcpy(version, name);
    void *library = NULL;
    if (JOIN(file, "lib%s.so.1.0", version) && !(library = open_below(base, file))) {
        *is_own = 0;
        library = opened(file);
    }
    if (!library)
        refuse("cannot open lib%s.so.1.0, the shared library of %s. Install it (Debian's package is "
               "lib%s, and conda-forge's is libpython), or set MODULOPT_PYTHON to a Python that has "
               "one", version, executable, version);
    return library;
}
