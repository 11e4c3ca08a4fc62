/* For LD_PRELOAD: moves the wall clock by the size in bytes, as seconds, of two sparse files. */
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static time_t size_of(const char *variable)
{
    const char *path = getenv(variable);
    struct stat file;
    return path && stat(path, &file) == 0 ? (time_t)file.st_size : 0;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's are reserved */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    int result = (int)syscall(SYS_clock_gettime, clock, now);
    if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)
        now->tv_sec += size_of("WALL_CLOCK_AHEAD") - size_of("WALL_CLOCK_BEHIND");
    return result;
}

time_t time(time_t *out)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    if (out)
        *out = now.tv_sec;
    return now.tv_sec;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
