/*
 * Preloaded, it makes the pseudo-terminal at $ODD_PORT act like troublesome hardware, for as long
 * as a file of the trouble's name lies in the folder $ODD_PORT_TROUBLES:
 *   uart    It does not look like a pseudo-terminal, though it drops parity and data bits like one.
 *   queued  Output stays in the driver. As with usb-serial, close() waits for it until a signal.
 *   hung    Setting it up and closing it wait, signal or not, as for a USB control message.
 */
#include <fcntl.h>
#include <limits.h>
#include <linux/major.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static _Atomic int queued_bytes;

static const char *trouble_path(const char *name, char *path)
{
    snprintf(path, PATH_MAX, "%s/%s", getenv("ODD_PORT_TROUBLES"), name);
    return path;
}

static bool has_trouble(int fd, const char *name)
{
    const char *port = getenv("ODD_PORT");
    struct stat wanted, file;
    char path[PATH_MAX];
    return port && stat(port, &wanted) == 0 && fstatat(fd, "", &file, AT_EMPTY_PATH) == 0 &&
           file.st_rdev == wanted.st_rdev && access(trouble_path(name, path), F_OK) == 0;
}

/* Leaves the folder `mark`, so that the test knows where the program is. */
static void hang(int fd, const char *mark)
{
    char path[PATH_MAX];
    while (has_trouble(fd, "hung")) {
        mkdir(trouble_path(mark, path), 0700);
        usleep(10000);
    }
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): glibc's are reserved */
int fstat(int fd, struct stat *file)
{
    int result = fstatat(fd, "", file, AT_EMPTY_PATH);
    if (has_trouble(fd, "uart"))
        file->st_rdev = makedev(TTY_MAJOR, 64);
    return result;
}

ssize_t write(int fd, const void *bytes, size_t length)
{
    if (!has_trouble(fd, "queued"))
        return syscall(SYS_write, fd, bytes, length);
    queued_bytes += (int)length;
    return (ssize_t)length;
}

int ioctl(int fd, unsigned long request, ...)
{
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (request == TIOCGEXCL)
        hang(fd, "opening");
    if (request != TIOCOUTQ || !has_trouble(fd, "queued"))
        return (int)syscall(SYS_ioctl, fd, request, argument);
    *(int *)argument = queued_bytes;
    return 0;
}

int close(int fd)
{
    hang(fd, "closing");
    if (queued_bytes && has_trouble(fd, "queued")) {
        pause();
        queued_bytes = 0;
    }
    return (int)syscall(SYS_close, fd);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
