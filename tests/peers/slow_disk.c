/* For LD_PRELOAD: reading a file waits for as long as another process holds a lock on that file. */
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): the C library's are reserved */
ssize_t read(int fd, void *bytes, size_t size)
{
    struct stat file;
    if (fstat(fd, &file) == 0 && S_ISREG(file.st_mode))
        flock(fd, LOCK_SH);
    return syscall(SYS_read, fd, bytes, size);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
