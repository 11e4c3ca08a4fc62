/*
 * The transport over a serial port. A wedged USB adapter holds open() for seconds, and close() for
 * as long as output is queued, up to 30 s. So both run on a thread.
 */
#include <mbgate/base/blocking_call.h>
#include <mbgate/master/line/stream.h>

#include <mbgate/base/memory.h>

#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/queue.h>
#include <sys/stat.h>

/* One use of a port, from asking to open it until it is closed. It may outlive its transport. */
struct port {
    TAILQ_ENTRY(port) link;
    struct blocking_call call;
    struct event_base *base;
    struct serial *serial; /* NULL once that has let go */
    struct line_settings settings;
    dev_t device;
    enum {
        PORT_QUEUED, /* behind a blocking call on the same device */
        PORT_BUSY,
        PORT_OPEN,
    } state;
    int fd;
    char reason[REASON_SIZE]; /* why it did not open, or how it differs from the settings */
};

struct serial {
    struct stream stream;
    struct port *port;
};

static TAILQ_HEAD(, port) ports = TAILQ_HEAD_INITIALIZER(ports);

static void run_call(struct port *port, struct blocking_call call)
{
    port->state = PORT_BUSY;
    port->call = call;
    /* On a machine that has no thread to spare, the risk of waiting is the lesser evil. */
    if (blocking_call_start(&port->call, port->base) != 0) {
        call.work(&port->call);
        call.done(&port->call);
    }
}

static struct port *find_port(dev_t device, unsigned state)
{
    struct port *port;
    TAILQ_FOREACH (port, &ports, link)
        if (port->device == device && port->state == state)
            break;
    return port;
}

static void open_port(struct blocking_call *call)
{
    struct port *port = CONTAINER_OF(call, struct port, call);
    port->fd = serial_port_open(&port->settings, port->reason, sizeof port->reason);
    if (port->fd >= 0)
        serial_port_keeps_format(port->fd, &port->settings, port->reason, sizeof port->reason);
}

static void on_opened(struct blocking_call *call);

/* Only the last close drops queued output, so a device is not opened while it is being closed. */
static void open_next(dev_t device)
{
    struct port *port = find_port(device, PORT_QUEUED);
    if (port && !find_port(device, PORT_BUSY))
        run_call(port, (struct blocking_call){open_port, on_opened});
}

static void forget(struct port *port)
{
    dev_t device = port->device;
    TAILQ_REMOVE(&ports, port, link);
    free(port);
    open_next(device);
}

static void close_port(struct blocking_call *call)
{
    serial_port_close(CONTAINER_OF(call, struct port, call)->fd);
}

static void on_closed(struct blocking_call *call)
{
    forget(CONTAINER_OF(call, struct port, call));
}

/* Impatient, so that an adapter which recovers cannot send a request that was given up. */
static void start_closing(struct port *port)
{
    run_call(port, (struct blocking_call){close_port, on_closed, .impatient = true});
}

static void on_opened(struct blocking_call *call)
{
    struct port *port = CONTAINER_OF(call, struct port, call);
    struct serial *serial = port->serial;
    if (port->fd < 0) {
        if (serial) {
            struct transport *transport = &serial->stream.transport;
            serial->port = NULL;
            transport->events->failed(transport->owner, port->reason);
        }
        forget(port);
    } else if (serial) {
        dev_t device = port->device;
        port->state = PORT_OPEN;
        serial->stream.transport.flaw = port->reason[0] ? port->reason : NULL;
        stream_opened(&serial->stream, port->fd);
        open_next(device);
    } else {
        start_closing(port);
    }
}

static void serial_open(struct transport *transport)
{
    struct serial *serial = CONTAINER_OF(transport, struct serial, stream.transport);
    struct stat file;
    struct port *port = serial->port = allocate(1, sizeof *port);
    *port = (struct port){
        .base = serial->stream.base,
        .serial = serial,
        .settings = serial->stream.settings,
        .device = stat(serial->stream.settings.serial, &file) == 0 ? file.st_rdev : 0,
    };
    TAILQ_INSERT_TAIL(&ports, port, link);
    open_next(port->device);
}

/* If the last request is still in the driver, it must go with the port rather than leave late. */
static bool serial_write(struct transport *transport, const uint8_t *bytes, size_t length)
{
    struct serial *serial = CONTAINER_OF(transport, struct serial, stream.transport);
    int queued = 0;
    if (serial->stream.unheard)
        ioctl(serial->port->fd, TIOCOUTQ, &queued);
    return queued == 0 && stream_write(transport, bytes, length);
}

static void serial_close(struct transport *transport)
{
    struct serial *serial = CONTAINER_OF(transport, struct serial, stream.transport);
    struct port *port = serial->port;
    if (!port)
        return;
    stream_detach(&serial->stream);
    transport->flaw = NULL;
    serial->port = NULL;
    port->serial = NULL;
    if (port->state == PORT_OPEN)
        start_closing(port);
    else if (port->state == PORT_QUEUED)
        forget(port);
}

static void serial_destroy(struct transport *transport)
{
    serial_close(transport);
    free(CONTAINER_OF(transport, struct serial, stream.transport));
}

struct transport *serial_transport_create(struct event_base *base,
                                          const struct line_settings *settings)
{
    struct serial *serial = allocate(1, sizeof *serial);
    serial->stream =
        (struct stream){{serial_open, serial_write, serial_close, serial_destroy}, base, *settings};
    return &serial->stream.transport;
}
