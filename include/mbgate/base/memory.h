/* Allocation that cannot fail: without memory the process aborts and systemd restarts it. */
#pragma once

#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* Zeroed. Never NULL, even for a count of 0. */
void *allocate(size_t count, size_t size) __attribute__((returns_nonnull));
void *reallocate(void *memory, size_t count, size_t size) __attribute__((returns_nonnull));
char *duplicate(const char *text) __attribute__((returns_nonnull));
/* For the results of other libraries' constructors. */
void *required(void *pointer) __attribute__((returns_nonnull));
