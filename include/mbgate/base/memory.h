/* Allocation that cannot fail: without memory the process aborts and systemd restarts it. */
#pragma once

#include <stdbool.h>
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

/*
 * Work that can be given up, such as a reload, must not take the process down. Its thread calls
 * memory_be_careful() once, and asks memory_has_room() before each large step. The answer is false
 * if `bytes` more would come close to a limit of the process, its control group or the machine. In
 * any other thread it is always true.
 */
void memory_be_careful(void);
bool memory_has_room(size_t bytes);
