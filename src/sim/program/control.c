#include "control.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define COMMAND_MAX 65536

struct control_client {
    LIST_ENTRY(control_client) link;
    struct sim_plant *plant;
    struct bufferevent *stream;
    bool leaving;
};

struct sim_control {
    struct sim_plant *plant;
    struct sockaddr_un address;
    struct evconnlistener *listener;
    LIST_HEAD(, control_client) clients;
};

static void client_destroy(struct control_client *client)
{
    LIST_REMOVE(client, link);
    bufferevent_free(client->stream);
    free(client);
}

static void answer(struct control_client *client, const char *text, size_t length)
{
    json_t *command = json_loadb(text, length, 0, NULL);
    json_t *result = command_run(client->plant, command);
    char *line = required(json_dumps(result, JSON_COMPACT));
    evbuffer_add_printf(bufferevent_get_output(client->stream), "%s\n", line);
    free(line);
    json_decref(result);
    json_decref(command);
}

/* One command at a time, once the last answer has gone, so that memory stays bounded. */
static void on_progress(struct bufferevent *stream, void *owner)
{
    struct control_client *client = owner;
    struct evbuffer *input = bufferevent_get_input(stream);
    if (evbuffer_get_length(bufferevent_get_output(stream)) > 0)
        return;
    size_t length;
    char *text = evbuffer_readln(input, &length, EVBUFFER_EOL_LF);
    if (text)
        answer(client, text, length);
    else if (client->leaving || evbuffer_get_length(input) >= COMMAND_MAX)
        client_destroy(client);
    free(text);
}

static void on_end(struct bufferevent *stream, short what, void *owner)
{
    struct control_client *client = owner;
    client->leaving = true;
    if (what & BEV_EVENT_ERROR)
        client_destroy(client);
    else
        on_progress(stream, client);
}

static void on_client(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *address,
                      int length, void *owner)
{
    (void)listener;
    (void)address;
    (void)length;
    struct sim_control *control = owner;
    struct control_client *client = allocate(1, sizeof *client);
    LIST_INSERT_HEAD(&control->clients, client, link);
    client->plant = control->plant;
    client->stream =
        required(bufferevent_socket_new(control->plant->base, fd, BEV_OPT_CLOSE_ON_FREE));
    bufferevent_setcb(client->stream, on_progress, on_progress, on_end, client);
    bufferevent_setwatermark(client->stream, EV_READ, 0, COMMAND_MAX);
    bufferevent_enable(client->stream, EV_READ);
}

/* The socket of a simulator that was killed is removed; that of a running one is not. */
static void remove_if_stale(const struct sockaddr_un *address)
{
    struct stat file;
    if (lstat(address->sun_path, &file) < 0 || !S_ISSOCK(file.st_mode))
        return;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return;
    if (connect(fd, (const struct sockaddr *)address, sizeof *address) < 0 && errno == ECONNREFUSED)
        unlink(address->sun_path);
    close(fd);
}

struct sim_control *control_create(struct sim_plant *plant, const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof address.sun_path) {
        errno = ENAMETOOLONG;
        return NULL;
    }
    text_copy(address.sun_path, sizeof address.sun_path, path);
    remove_if_stale(&address);
    struct sim_control *control = allocate(1, sizeof *control);
    *control = (struct sim_control){.plant = plant, .address = address};
    control->listener = evconnlistener_new_bind(plant->base, on_client, control,
                                                LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, -1,
                                                (struct sockaddr *)&address, sizeof address);
    if (control->listener)
        return control;
    free(control);
    return NULL;
}

void control_destroy(struct sim_control *control)
{
    for (struct control_client *each = LIST_FIRST(&control->clients), *next; each; each = next) {
        next = LIST_NEXT(each, link);
        client_destroy(each);
    }
    evconnlistener_free(control->listener);
    unlink(control->address.sun_path);
    free(control);
}
