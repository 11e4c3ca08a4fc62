/*
 * A line on a pseudo-terminal. The far side is held open here too, since otherwise the near side
 * reports a hang-up without end while no master is there; inotify tells when masters come and go.
 */
#include "reply.h"

#include <mbgate/base/memory.h>

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pty.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

/* A real port keeps nothing from one opening to the next. */
static void forget_opening(struct sim_line *line)
{
    replies_drop(line->connections);
    line->connections->length = 0;
    tcflush(line->pty.far_side, TCIFLUSH);
}

static void on_opened(struct sim_line *line)
{
    line->connection_count++;
    if (line->pty.openers++ == 0)
        forget_opening(line);
}

static void on_closed(struct sim_line *line)
{
    line->connections->vanished = false;
    line->connections->mixed = true;
    replies_excuse(line);
    if (line->pty.openers > 0 && --line->pty.openers == 0) {
        forget_opening(line);
        ioctl(line->pty.far_side, TIOCNXCL);
    }
}

static void take_notice(struct sim_plant *plant, const struct inotify_event *notice)
{
    for (struct sim_line *line = plant->lines; line; line = line->next) {
        if (line->transport != &pty_transport || !line->connections ||
            line->pty.watch != notice->wd)
            continue;
        if (notice->mask & IN_OPEN)
            on_opened(line);
        else if (notice->mask & IN_CLOSE)
            on_closed(line);
    }
}

void pty_catch_up(struct sim_plant *plant)
{
    if (!plant->pty_watcher)
        return;
    char bytes[sizeof(struct inotify_event) + NAME_MAX + 1];
    ssize_t length;
    while ((length = read(event_get_fd(plant->pty_watcher), bytes, sizeof bytes)) > 0) {
        struct inotify_event notice;
        for (size_t at = 0; at < (size_t)length; at += sizeof notice + notice.len) {
            memcpy(&notice, bytes + at, sizeof notice);
            take_notice(plant, &notice);
        }
    }
}

static void on_notices(evutil_socket_t fd, short what, void *plant)
{
    (void)fd;
    (void)what;
    pty_catch_up(plant);
}

static int watch(struct sim_plant *plant, const char *path)
{
    if (!plant->pty_watcher) {
        int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
        if (fd < 0)
            return -1;
        /* The kernel merges equal notices in a row, which would spoil the count of openers.
         * Watching the directory as well puts a different notice between any two. */
        if (inotify_add_watch(fd, "/dev/pts", IN_OPEN | IN_CLOSE) < 0) {
            close(fd);
            return -1;
        }
        plant->pty_watcher =
            required(event_new(plant->base, fd, EV_READ | EV_PERSIST, on_notices, plant));
        event_add(plant->pty_watcher, NULL);
    }
    return inotify_add_watch(event_get_fd(plant->pty_watcher), path, IN_OPEN | IN_CLOSE);
}

void pty_stop_watching(struct sim_plant *plant)
{
    if (!plant->pty_watcher)
        return;
    int fd = event_get_fd(plant->pty_watcher);
    event_free(plant->pty_watcher);
    plant->pty_watcher = NULL;
    close(fd);
}

static bool make_raw(int fd)
{
    struct termios settings;
    if (tcgetattr(fd, &settings) < 0)
        return false;
    cfmakeraw(&settings);
    return tcsetattr(fd, TCSANOW, &settings) == 0;
}

static bool publish(struct sim_line *line)
{
    char path[64];
    errno = ttyname_r(line->pty.far_side, path, sizeof path);
    if (errno || (line->pty.watch = watch(line->plant, path)) < 0)
        return false;
    snprintf(line->endpoint, sizeof line->endpoint, "%s/%s", line->plant->directory, line->name);
    struct stat left_over;
    if (lstat(line->endpoint, &left_over) == 0 && S_ISLNK(left_over.st_mode))
        unlink(line->endpoint);
    return symlink(path, line->endpoint) == 0;
}

static bool plug(struct sim_line *line)
{
    int near_side;
    if (openpty(&near_side, &line->pty.far_side, NULL, NULL, NULL) < 0)
        return false;
    if (fcntl(near_side, F_SETFL, O_NONBLOCK) < 0 || !make_raw(line->pty.far_side) ||
        !publish(line)) {
        close(near_side);
        close(line->pty.far_side);
        return false;
    }
    line->pty.openers = 0;
    connection_create(line, near_side);
    return true;
}

static void unplug(struct sim_line *line)
{
    unlink(line->endpoint);
    inotify_rm_watch(event_get_fd(line->plant->pty_watcher), line->pty.watch);
    close(line->pty.far_side);
}

const struct sim_transport pty_transport = {
    .plug = plug, .unplug = unplug, .bytes_came = pty_catch_up};
