/* Writes a line to a Fortran unit, by the first way that the host has. */

#include "library.h"

#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

/* modulopt.f90 defines it. */
EXPORT __attribute__((weak)) void modulopt_write_line(int unit, const char *text, int length);

static int through_gfortran(int unit, const char *line)
{
    int (*put)(const int *, const char *, size_t) = dlsym(RTLD_DEFAULT, "_gfortran_fputc");
    void (*flush)(const int *) = dlsym(RTLD_DEFAULT, "_gfortran_flush_i4");
    if (!put || !flush)
        return 0;
    do {
        if (put(&unit, *line ? line : "\n", 1)) /* the unit is not open */
            return 0;
    } while (*line++);
    flush(&unit);
    return 1;
}

static void through_c(int unit, const char *line)
{
    char name[32];
    snprintf(name, sizeof name, "fort.%d", unit);
    FILE *standard = unit == 6 ? stdout : unit == 0 ? stderr : NULL;
    FILE *stream = standard ? standard : fopen(name, "ae");
    if (stream) {
        fprintf(stream, "%s\n", line);
        (standard ? fflush : fclose)(stream);
    }
}

void write_line(int unit, const char *line)
{
    fflush(stdout); /* so that what the host has printed comes first */
    if (modulopt_write_line)
        modulopt_write_line(unit, line, (int)strlen(line));
    else if (!through_gfortran(unit, line))
        through_c(unit, line);
}
