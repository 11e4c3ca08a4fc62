#include "ctl.h"

#include <mbgate/base/memory.h>
#include <mbgate/model/settings/network.h>

#include <errno.h>
#include <event2/buffer.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int connect_to(const char *path)
{
    struct endpoint endpoint;
    if (!endpoint_from_path(path, &endpoint)) {
        errno = path[0] ? ENAMETOOLONG : ENOENT;
        return -1;
    }
    return connect_within((struct sockaddr *)&endpoint.address, endpoint.length, CALL_PATIENCE);
}

static bool means_absent(int error)
{
    return error == ENOENT || error == ECONNREFUSED;
}

bool daemon_is_absent(const struct options *options)
{
    int fd = connect_to(options->socket);
    if (fd < 0)
        return means_absent(errno);
    close(fd);
    return false;
}

static int explain_failure(const struct options *options, int error)
{
    if (error == EACCES)
        return fail(options, EX_NOPERM, "no permission to use %s: use sudo, or join its group",
                    options->socket);
    return fail(options, EX_UNAVAILABLE, "cannot reach the daemon at %s: %s%s", options->socket,
                strerror(error),
                means_absent(error) ? ". Is mbgated running, with this as its control.socket?"
                                    : "");
}

struct ctl_call call_open(const struct options *options, json_t *request, usec_t patience)
{
    struct ctl_call call = {options, -1, required(evbuffer_new()), patience};
    if (!request) {
        call.status = fail(options, EX_USAGE, "the arguments are not UTF-8");
        return call;
    }
    char *text = required(json_dumps(request, JSON_COMPACT));
    size_t length = strlen(text);
    text[length++] = '\n';
    call.fd = connect_to(options->socket);
    if (call.fd < 0 || send(call.fd, text, length, MSG_NOSIGNAL) < 0)
        call.status = explain_failure(options, errno);
    free(text);
    json_decref(request);
    return call;
}

static bool receive_line(struct ctl_call *call)
{
    struct evbuffer_ptr end = evbuffer_search(call->input, "\n", 1, NULL);
    while (end.pos < 0) {
        fflush(stdout);
        usec_t deadline =
            call->patience == NEVER ? NEVER : time_on(CLOCK_MONOTONIC) + call->patience;
        size_t searched = evbuffer_get_length(call->input);
        bool readable = wait_for(call->fd, POLLIN, deadline);
        if (stop_requested())
            return false;
        if (!readable || evbuffer_read(call->input, call->fd, -1) <= 0) {
            call->status = fail(call->options, EX_UNAVAILABLE, "the daemon %s",
                                readable ? "has closed the connection" : "does not answer");
            return false;
        }
        evbuffer_ptr_set(call->input, &end, searched, EVBUFFER_PTR_SET);
        end = evbuffer_search(call->input, "\n", 1, &end);
    }
    call->line = required(evbuffer_readln(call->input, NULL, EVBUFFER_EOL_LF));
    return true;
}

static void forget_answer(struct ctl_call *call)
{
    free(call->line);
    json_decref(call->answer);
    call->line = NULL;
    call->answer = NULL;
}

static int code_for_error(const json_t *answer)
{
    return text_is(answer, "error", "not_found")   ? EXIT_NOT_FOUND
           : text_is(answer, "error", "forbidden") ? EX_NOPERM
           : text_is(answer, "error", "busy")      ? EX_UNAVAILABLE
                                                   : EX_USAGE;
}

bool call_next(struct ctl_call *call)
{
    forget_answer(call);
    if (call->status || stop_requested() || !receive_line(call))
        return false;
    call->answer = json_loads(call->line, JSON_DECODE_INT_AS_REAL, NULL);
    if (!json_is_object(call->answer))
        call->status = fail(call->options, EX_UNAVAILABLE, "%s is not mbgated's control socket",
                            call->options->socket);
    else if (json_object_get(call->answer, "error"))
        call->status = fail(call->options, code_for_error(call->answer), "%s",
                            text_at(call->answer, "message"));
    return call->status == EX_OK;
}

int call_close(struct ctl_call *call)
{
    forget_answer(call);
    evbuffer_free(call->input);
    if (call->fd >= 0)
        close(call->fd);
    return call->status;
}

int call_once(const struct options *options, json_t *request, usec_t patience,
              void (*show)(const json_t *answer), int (*judge)(const json_t *answer))
{
    struct ctl_call call = call_open(options, request, patience);
    if (call_next(&call)) {
        if (options->json)
            puts(call.line);
        else
            show(call.answer);
        call.status = judge ? judge(call.answer) : EX_OK;
    }
    return call_close(&call);
}
