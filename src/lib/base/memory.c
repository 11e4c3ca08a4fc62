#include <mbgate/base/memory.h>
#include <mbgate/base/text_file.h>

#include <limits.h>
#include <malloc.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>

/* What careful work leaves for the rest of the process. */
#define RESERVE_BYTES (8 << 20)

static _Thread_local bool careful;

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

static double bytes_in_use(const char *field)
{
    char line[128];
    return 1024 * strtod(read_system_line("/proc/self/status", field, line, sizeof line), NULL);
}

/* This is systemd's MemoryMax=. The kernel kills a process that goes beyond it. */
static double control_group_limit(void)
{
    char line[PATH_MAX], path[PATH_MAX + 32];
    snprintf(path, sizeof path, "/sys/fs/cgroup%s/memory.max",
             read_system_line("/proc/self/cgroup", "0::", line, sizeof line));
    double limit = strtod(read_system_line(path, "", line, sizeof line), NULL);
    return limit > 0 ? limit : INFINITY;
}

static double bytes_left(void)
{
    struct rlimit address_space = {RLIM_INFINITY}, data = {RLIM_INFINITY};
    struct sysinfo machine = {.totalram = ULONG_MAX, .mem_unit = 1};
    getrlimit(RLIMIT_AS, &address_space);
    getrlimit(RLIMIT_DATA, &data);
    sysinfo(&machine);
    double resident_limit =
        fmin(control_group_limit(), (double)machine.totalram * machine.mem_unit);
    return fmin(fmin((double)address_space.rlim_cur - bytes_in_use("VmSize:"),
                     (double)data.rlim_cur - bytes_in_use("VmData:")),
                resident_limit - bytes_in_use("VmRSS:"));
}

void memory_be_careful(void)
{
    careful = true;
}

bool memory_has_room(size_t bytes)
{
    double missing = careful ? (double)bytes + RESERVE_BYTES - bytes_left() : 0;
    /* The kernel counts freed parts of the heap as used. Their sum is slow, so it comes last. */
    return missing <= 0 || missing <= (double)mallinfo2().fordblks;
}
