#include "bind.h"

#include <mbgate/base/text.h>
#include <mbgate/model/settings/network.h>

#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A socket file left by a crash is removed; one that a program still answers on is not. */
static void clear_path(const struct endpoint *endpoint)
{
    char folder[ENDPOINT_TEXT_SIZE];
    text_copy(folder, sizeof folder, endpoint->text);
    mkdir(dirname(folder), 0750);
    struct stat file;
    if (lstat(endpoint->text, &file) != 0 || !S_ISSOCK(file.st_mode))
        return;
    int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return;
    if (connect(probe, (const struct sockaddr *)&endpoint->address, endpoint->length) != 0 &&
        errno == ECONNREFUSED)
        unlink(endpoint->text);
    close(probe);
}

int bind_socket(const struct endpoint *endpoint)
{
    int family = endpoint->address.ss_family;
    if (family == AF_UNIX)
        clear_path(endpoint);
    int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (family == AF_INET6)
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){endpoint->ipv6_only}, sizeof(int));
    mode_t mask = umask(0117); /* a socket file is for its owner and group */
    bool bound = bind(fd, (const struct sockaddr *)&endpoint->address, endpoint->length) == 0;
    umask(mask);
    if (bound && listen(fd, SOMAXCONN) == 0)
        return fd;
    int error = errno;
    close(fd);
    errno = error;
    return -1;
}

void explain_bind_failure(const struct endpoint *endpoint, int error, char *out, size_t size)
{
    unsigned port = endpoint_port(endpoint);
    bool privileged = error == EACCES && port > 0 && port < 1024;
    snprintf(out, size, "cannot listen on %s: %s%s", endpoint->text, strerror(error),
             privileged ? "; a port below 1024 needs CAP_NET_BIND_SERVICE" : "");
}
