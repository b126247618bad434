/* A program that links no libmodulopt. It loads a plug-in that does, perhaps around a Python of its own. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>

#define CALL(library, name) ((int (*)(void))dlsym(library, name))()

int main(int count, char **words)
{
    void *python = count > 2 ? dlopen(words[2], RTLD_NOW | RTLD_GLOBAL) : NULL;
    if (python)
        CALL(python, "Py_Initialize");
    for (int k = 0; k < 2; k++) {
        void *plug_in = dlopen(words[1], RTLD_NOW | RTLD_LOCAL);
        CALL(plug_in, "plug_in");
        puts("solved");
        dlclose(plug_in);
        if (python)
            CALL(python, "Py_FinalizeEx");
    }
    return 0;
}
