#include <mbgate/base/memory.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void *required(void *pointer)
{
    if (!pointer) {
        fputs("out of memory\n", stderr);
        abort();
    }
    return pointer;
}

void *allocate(size_t count, size_t size)
{
    return required(calloc(count ? count : 1, size));
}

void *reallocate(void *memory, size_t count, size_t size)
{
    return required(reallocarray(memory, count ? count : 1, size));
}

char *duplicate(const char *text)
{
    return required(strdup(text));
}
