/* Opening and closing a serial port. libmodbus sets it up; its blocking I/O is not used. */
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/master/line/transport.h>

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/major.h>
#include <linux/serial.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <termios.h>
#include <unistd.h>

#define GROUP_ACCESS (S_IRGRP | S_IWGRP)
#define UDEV_RULE "a udev rule with GROUP=\"dialout\", MODE=\"0660\" would open it to the service"

/* libmodbus turns any other speed into 9600 without a word. */
static const struct {
    unsigned baud;
    speed_t code;
} speeds[] = {
#define AS_SPEED(baud) {baud, B##baud},
    EACH_BAUD(AS_SPEED)};

static speed_t speed_code(unsigned baud)
{
    for (size_t i = 0; i < COUNT_OF(speeds); i++)
        if (speeds[i].baud == baud)
            return speeds[i].code;
    return B0;
}

/* Comes before any setting is touched, so that another program's traffic is left alone. */
static bool claim(int fd)
{
    int exclusive = 0;
    if (!isatty(fd))
        return false;
    if (flock(fd, LOCK_EX | LOCK_NB) == 0 && (ioctl(fd, TIOCGEXCL, &exclusive) != 0 || !exclusive))
        return true;
    errno = EBUSY;
    return false;
}

/* NULL, or what went wrong; errno then says more. */
static const char *set_up(int fd, const struct line_settings *settings)
{
    /* glibc reports failure if nothing changed and the port drops parity, as a pseudo-terminal
     * does. Setting one harmless flag first gives libmodbus something to change. */
    struct termios mode;
    if (tcgetattr(fd, &mode) == 0) {
        mode.c_lflag |= NOFLSH;
        tcsetattr(fd, TCSANOW, &mode);
    }
    const char *format = settings->format;
    modbus_t *context = modbus_new_rtu(settings->serial, (int)settings->baud, format[1],
                                       format[0] - '0', format[2] - '0');
    const char *problem = NULL;
    if (!context || modbus_connect(context) != 0)
        problem = "cannot take this speed and format";
    else if (settings->rs485 && modbus_rtu_set_serial_mode(context, MODBUS_RTU_RS485) != 0)
        problem = "has no kernel RS-485 mode, so remove rs485 = true";
    int error = errno;
    /* Not modbus_close(), which would put the old settings back. */
    if (context && modbus_get_socket(context) >= 0)
        close(modbus_get_socket(context));
    modbus_free(context);
    errno = error;
    if (problem)
        return problem;
    if (tcgetattr(fd, &mode) != 0 || cfgetospeed(&mode) != speed_code(settings->baud)) {
        errno = EINVAL;
        return "cannot run at this baud rate";
    }
    /* With libmodbus's VMIN of 0, an empty read would look like a hang-up. */
    mode.c_cc[VMIN] = 1;
    tcsetattr(fd, TCSANOW, &mode);
    return NULL;
}

static bool is_pseudo_terminal(int fd)
{
    struct stat file;
    return fstat(fd, &file) == 0 && major(file.st_rdev) >= UNIX98_PTY_SLAVE_MAJOR &&
           major(file.st_rdev) < UNIX98_PTY_SLAVE_MAJOR + UNIX98_PTY_MAJOR_COUNT;
}

static bool mode_lets_us_in(const struct stat *file)
{
    bool member = file->st_gid == getegid() || group_member(file->st_gid);
    unsigned shift = file->st_uid == geteuid() ? 6 : member ? 3 : 0;
    return (file->st_mode >> shift & (S_IROTH | S_IWOTH)) == (S_IROTH | S_IWOTH);
}

static void name_group(gid_t id, char *out, size_t size)
{
    char strings[4096];
    struct group entry, *found = NULL;
    if (getgrgid_r(id, &entry, strings, sizeof strings, &found) == 0 && found)
        text_copy(out, size, found->gr_name);
    else
        snprintf(out, size, "%u", (unsigned)id);
}

static void explain_refusal(const char *path, char *reason, size_t size)
{
    struct stat file;
    char group[64];
    snprintf(reason, size, "no permission to open %s: ", path);
    if (stat(path, &file) != 0) {
        text_append(reason, size, "a folder on its path is closed to this user");
        return;
    }
    name_group(file.st_gid, group, sizeof group);
    if (mode_lets_us_in(&file))
        text_append(reason, size,
                    "its mode allows it, so look at the unit's DeviceAllow, a container's device "
                    "list, AppArmor or SELinux");
    /* An owner gets the owner's bits, whatever its groups. Root's group would open far more. */
    else if ((file.st_mode & GROUP_ACCESS) == GROUP_ACCESS && file.st_gid != 0 &&
             file.st_uid != geteuid())
        text_append(reason, size, "add this user to its group, %s", group);
    else
        text_append(reason, size, "it has mode %04o and the group %s; " UDEV_RULE,
                    (unsigned)file.st_mode & 0777, group);
}

/* Why the port did not open, and what would help. Safe on any thread. */
static void explain_open_failure(const char *path, int error, char *reason, size_t size)
{
    if (error == EACCES || error == EPERM)
        explain_refusal(path, reason, size);
    else if (error == EBUSY)
        snprintf(reason, size, "%s is in use by another program, which has locked it", path);
    else if (error == ENOENT)
        snprintf(reason, size, "%s does not exist: is the adapter plugged in?", path);
    else if (error == ENOTTY || error == EISDIR)
        snprintf(reason, size, "%s is not a serial port", path);
    else if (error == EIO || error == ENXIO || error == ENODEV)
        snprintf(reason, size,
                 "%s has no working hardware behind it (%s): is it the right port, and enabled?",
                 path, strerror(error));
    else
        snprintf(reason, size, "cannot open %s: %s", path, strerror(error));
}

int serial_port_open(const struct line_settings *settings, char *reason, size_t size)
{
    int fd = open(settings->serial, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    const char *problem = NULL;
    if (fd < 0 || !claim(fd) || (problem = set_up(fd, settings)) != NULL) {
        if (problem)
            snprintf(reason, size, "%s %s (%s)", settings->serial, problem, strerror(errno));
        else
            explain_open_failure(settings->serial, errno, reason, size);
        if (fd >= 0)
            close(fd);
        return -1;
    }
    /* On a pseudo-terminal the flag would outlive a crash, and lock us out. */
    if (!is_pseudo_terminal(fd))
        ioctl(fd, TIOCEXCL);
    /* FTDI adapters otherwise hold received bytes back for 16 ms. */
    struct serial_struct tuning;
    if (ioctl(fd, TIOCGSERIAL, &tuning) == 0) {
        tuning.flags |= (int)ASYNC_LOW_LATENCY;
        ioctl(fd, TIOCSSERIAL, &tuning);
    }
    tcflush(fd, TCIOFLUSH);
    return fd;
}

bool serial_port_keeps_format(int fd, const struct line_settings *settings, char *flaw, size_t size)
{
    struct termios mode;
    if (is_pseudo_terminal(fd) || tcgetattr(fd, &mode) != 0)
        return true;
    tcflag_t flags = mode.c_cflag;
    tcflag_t width = flags & CSIZE;
    char format[sizeof settings->format];
    snprintf(format, sizeof format, "%d%s%d",
             width == CS8   ? 8
             : width == CS7 ? 7
             : width == CS6 ? 6
                            : 5,
             !(flags & PARENB) ? "N"
             : flags & PARODD  ? "O"
                               : "E",
             flags & CSTOPB ? 2 : 1);
    if (strcmp(format, settings->format) == 0)
        return true;
    snprintf(flaw, size,
             "%s cannot do %s and runs at %s: use another port, or set the devices to %s",
             settings->serial, settings->format, format, format);
    return false;
}

void serial_port_close(int fd)
{
    tcflush(fd, TCIOFLUSH); /* or close() waits for the output; on USB it may all the same */
    ioctl(fd, TIOCNXCL);
    close(fd);
}
