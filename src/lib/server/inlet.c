/*
 * The kernel dates only the latest bytes: it merges the segments that wait, and a merged one takes
 * the newer SO_TIMESTAMP, which is wall time besides. So TCP_INFO dates the last byte, and those
 * before it count from when the socket was last seen empty.
 */
#include "inlet.h"

#include <mbgate/server/listeners/listeners.h>

#include <linux/tcp.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Bytes that cannot be older than this count as new, which spares a busy client any system call. */
#define NEGLIGIBLE_WAIT (20 * MILLISECOND)

static bool ask_kernel(int fd, struct tcp_info *info)
{
    *info = (struct tcp_info){0};
    return getsockopt(fd, IPPROTO_TCP, TCP_INFO, info, &(socklen_t){sizeof *info}) == 0;
}

void inlet_open(struct inlet *inlet, int fd, usec_t now)
{
    struct tcp_info info;
    ask_kernel(fd, &info);
    /* Until something is sent, this is the age of the connection. */
    *inlet = (struct inlet){.fd = fd, .empty_at = now - info.tcpi_last_data_sent * MILLISECOND};
}

ssize_t inlet_read(struct inlet *inlet, const struct clock *clock, void *buffer, size_t room,
                   struct arrived *arrived)
{
    /* Once the process has had a thread, recv() also sets up thread cancellation, on every call. */
    ssize_t length = syscall(SYS_recvfrom, inlet->fd, buffer, room, 0, NULL, NULL);
    if (length <= 0)
        return length;
    usec_t now = clock_now(clock);
    if (now - inlet->empty_at < NEGLIGIBLE_WAIT && (size_t)length < room) {
        *arrived = (struct arrived){now, now};
        inlet->empty_at = now;
        inlet->segments++;
        return length;
    }
    *arrived = (struct arrived){inlet->empty_at, inlet->empty_at};
    struct tcp_info info;
    /* In this order, so that the answer is not about bytes that came after the read. */
    if (ask_kernel(inlet->fd, &info) && socket_is_drained(inlet->fd)) {
        arrived->last = usec_max(inlet->empty_at, now - info.tcpi_last_data_recv * MILLISECOND);
        if (info.tcpi_data_segs_in - inlet->segments == 1)
            arrived->first = arrived->last;
        inlet->empty_at = now;
        inlet->segments = info.tcpi_data_segs_in;
    }
    return length;
}

void inlet_look(struct inlet *inlet, usec_t now)
{
    if (socket_is_drained(inlet->fd))
        inlet->empty_at = now;
}
