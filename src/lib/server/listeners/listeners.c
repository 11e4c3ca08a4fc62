#include <mbgate/base/log.h>
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/settings/network.h>
#include <mbgate/server/listeners/listeners.h>

#include <errno.h>
#include <event2/event.h>
#include <libgen.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/queue.h>
#include <sys/stat.h>
#include <unistd.h>

#define ACCEPT_PAUSE_US 200000
#define ACCEPT_LOG_EVERY 300 /* pauses, which makes a minute */
#define RETRY_SECONDS 1

struct listener {
    LIST_ENTRY(listener) link;
    struct listeners *set;
    struct endpoint endpoint;
    struct evconnlistener *socket; /* NULL while it waits, or has made way for a new one */
    void *adopted;
    struct event *pause;
    unsigned pauses;
    bool is_new, wanted;
    bool waits; /* for its address to come up, or its port to be free */
};

struct listeners {
    struct event_base *base;
    const struct listener_hooks *hooks;
    void *owner;
    bool inherited;
    struct event *retry;
};

/* Of all sets. An adopter replaces the argument of the error callback, which must search. */
static LIST_HEAD(, listener) all;

/* NOLINTBEGIN(bugprone-macro-parentheses): `each` is declared */
#define EACH_LISTENER(each, of_set) \
    for (struct listener *each = LIST_FIRST(&all), *next; each; each = next) \
        if (next = LIST_NEXT(each, link), (each)->set == (of_set))
/* NOLINTEND(bugprone-macro-parentheses) */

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

/* Returns a non-blocking descriptor, or -1 with errno set. */
static int bind_socket(const struct endpoint *endpoint)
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

static void explain_bind_failure(const struct endpoint *endpoint, int error, char *out, size_t size)
{
    unsigned port = endpoint_port(endpoint);
    bool privileged = error == EACCES && port > 0 && port < 1024;
    snprintf(out, size, "cannot listen on %s: %s%s", endpoint->text, strerror(error),
             privileged ? "; a port below 1024 needs CAP_NET_BIND_SERVICE" : "");
}

static void on_pause_over(evutil_socket_t fd, short what, void *argument)
{
    (void)fd;
    (void)what;
    evconnlistener_enable(argument);
}

/* Out of descriptors, the connection stays in the queue, and the loop would spin on it. */
static void on_accept_error(struct evconnlistener *socket, void *ignored)
{
    (void)ignored;
    int error = errno;
    struct listener *listener = LIST_FIRST(&all);
    while (listener->socket != socket)
        listener = LIST_NEXT(listener, link);
    if (listener->pauses++ % ACCEPT_LOG_EVERY == 0)
        log_message(LOG_ERR, NO_SUBJECT, "cannot accept a connection on %s: %s",
                    listener->endpoint.text, strerror(error));
    evconnlistener_disable(socket);
    evtimer_add(listener->pause, (&(struct timeval){0, ACCEPT_PAUSE_US}));
}

static void start(struct listener *listener, int fd)
{
    struct listeners *set = listener->set;
    listener->socket =
        required(evconnlistener_new(set->base, set->hooks->accepted, set->owner,
                                    LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd));
    listener->pause = required(evtimer_new(set->base, on_pause_over, listener->socket));
    evconnlistener_set_error_cb(listener->socket, on_accept_error);
    if (set->hooks->adopt)
        listener->adopted = set->hooks->adopt(set->owner, listener->socket);
}

static void stop(struct listener *listener)
{
    if (!listener->socket)
        return;
    event_free(listener->pause);
    if (listener->adopted)
        listener->set->hooks->release(listener->set->owner, listener->adopted);
    else
        evconnlistener_free(listener->socket);
    listener->socket = NULL;
    if (listener->endpoint.address.ss_family == AF_UNIX)
        unlink(listener->endpoint.text);
}

static struct listener *add(struct listeners *set, const struct endpoint *endpoint, int fd)
{
    struct listener *listener = allocate(1, sizeof *listener);
    *listener = (struct listener){
        .set = set, .endpoint = *endpoint, .is_new = !set->inherited, .wanted = true};
    LIST_INSERT_HEAD(&all, listener, link);
    if (fd >= 0)
        start(listener, fd);
    return listener;
}

static void keep_trying(struct listener *listener, int error)
{
    char problem[256];
    explain_bind_failure(&listener->endpoint, error, problem, sizeof problem);
    log_message(LOG_ERR, NO_SUBJECT, "%s; trying again every second", problem);
    listener->waits = true;
    evtimer_add(listener->set->retry, (&(struct timeval){RETRY_SECONDS, 0}));
}

static void on_retry(evutil_socket_t unused, short what, void *argument)
{
    (void)unused;
    (void)what;
    struct listeners *set = argument;
    EACH_LISTENER (listener, set) {
        int fd = listener->waits ? bind_socket(&listener->endpoint) : -1;
        if (fd >= 0) {
            listener->waits = false;
            start(listener, fd);
            log_message(LOG_NOTICE, NO_SUBJECT, "now listening on %s", listener->endpoint.text);
        } else if (listener->waits) {
            evtimer_add(set->retry, (&(struct timeval){RETRY_SECONDS, 0}));
        }
    }
}

static void discard(struct listener *listener)
{
    stop(listener);
    LIST_REMOVE(listener, link);
    free(listener);
}

struct listeners *listeners_create(struct event_base *base, const struct listener_hooks *hooks,
                                   void *owner)
{
    struct listeners *set = allocate(1, sizeof *set);
    *set = (struct listeners){.base = base, .hooks = hooks, .owner = owner};
    set->retry = required(evtimer_new(base, on_retry, set));
    return set;
}

void listeners_destroy(struct listeners *set)
{
    EACH_LISTENER (listener, set)
        discard(listener);
    event_free(set->retry);
    free(set);
}

void listeners_inherit(struct listeners *set, int fd)
{
    set->inherited = true;
    evutil_make_socket_nonblocking(fd);
    add(set, &(struct endpoint){.text = "the socket from systemd"}, fd);
}

static bool open_endpoint(struct listeners *set, const struct endpoint *endpoint)
{
    EACH_LISTENER (listener, set) {
        if (endpoint_equal(&listener->endpoint, endpoint))
            return true;
        /* Going from 0.0.0.0:502 to one address needs the port that we hold ourselves. */
        if (!listener->wanted && endpoint_port(endpoint) &&
            endpoint_port(&listener->endpoint) == endpoint_port(endpoint))
            stop(listener);
    }
    int fd = bind_socket(endpoint);
    if (fd >= 0)
        add(set, endpoint, fd);
    return fd >= 0 || (endpoint->optional && (errno == EAFNOSUPPORT || errno == EADDRNOTAVAIL));
}

bool listeners_start(struct listeners *set, const struct endpoint_list *wanted, bool vital,
                     char *problem, size_t size)
{
    int errors[ENDPOINTS_MAX] = {0};
    size_t failures = 0;
    for (size_t i = 0; !set->inherited && i < wanted->count; i++) {
        if (open_endpoint(set, &wanted->endpoints[i]))
            continue;
        errors[i] = errno;
        if (vital && (errors[i] != EADDRNOTAVAIL || ++failures == wanted->count)) {
            explain_bind_failure(&wanted->endpoints[i], errors[i], problem, size);
            return false;
        }
    }
    for (size_t i = 0; i < wanted->count; i++)
        if (errors[i])
            keep_trying(add(set, &wanted->endpoints[i], -1), errors[i]);
    listeners_commit(set);
    return true;
}

bool listeners_prepare(struct listeners *set, const struct endpoint_list *wanted, char *problem,
                       size_t size)
{
    if (set->inherited)
        return true;
    EACH_LISTENER (listener, set) {
        listener->wanted = false;
        for (size_t i = 0; i < wanted->count; i++)
            listener->wanted |= endpoint_equal(&listener->endpoint, &wanted->endpoints[i]);
    }
    for (const struct endpoint *endpoint = wanted->endpoints;
         endpoint < wanted->endpoints + wanted->count; endpoint++) {
        if (open_endpoint(set, endpoint))
            continue;
        explain_bind_failure(endpoint, errno, problem, size);
        return false;
    }
    return true;
}

void listeners_commit(struct listeners *set)
{
    EACH_LISTENER (listener, set) {
        listener->is_new = false;
        if (!listener->wanted)
            discard(listener);
    }
}

void listeners_roll_back(struct listeners *set)
{
    EACH_LISTENER (listener, set) {
        if (listener->is_new)
            discard(listener);
    }
    EACH_LISTENER (listener, set) {
        listener->wanted = true;
        if (listener->socket || listener->waits)
            continue;
        int fd = bind_socket(&listener->endpoint);
        if (fd >= 0)
            start(listener, fd);
        else
            keep_trying(listener, errno);
    }
}

bool listeners_are_drained(const struct listeners *set)
{
    EACH_LISTENER (listener, set) {
        if (listener->socket &&
            poll(&(struct pollfd){evconnlistener_get_fd(listener->socket), POLLIN}, 1, 0) != 0)
            return false;
    }
    return true;
}

bool socket_is_drained(int fd)
{
    int unread = 0;
    return ioctl(fd, FIONREAD, &unread) == 0 && unread == 0;
}
