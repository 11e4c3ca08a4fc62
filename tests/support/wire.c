#include "wire.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>

/* A slave that is this far behind hears no further request. */
#define LONGEST_BACKLOG (5 * SECOND)

struct delivery {
    LIST_ENTRY(delivery) link;
    struct wire *wire;
    struct timer timer;
    size_t length; /* 0 breaks the connection */
    uint8_t bytes[];
};

struct end {
    struct transport transport;
    struct wire *wire;
};

static void discard(struct delivery *delivery)
{
    timer_cancel(&delivery->timer);
    LIST_REMOVE(delivery, link);
    free(delivery);
}

static void discard_all(struct wire *wire)
{
    for (struct delivery *delivery = LIST_FIRST(&wire->deliveries), *next; delivery;
         delivery = next) {
        next = LIST_NEXT(delivery, link);
        discard(delivery);
    }
}

static void on_delivery(void *owner)
{
    struct delivery *delivery = owner;
    struct wire *wire = delivery->wire;
    uint8_t bytes[FRAME_MAX];
    size_t length = delivery->length;
    memcpy(bytes, delivery->bytes, length);
    discard(delivery);
    if (length == 0)
        wire_break(wire);
    else if (wire->open_end)
        wire->open_end->events->received(wire->open_end->owner, bytes, length);
}

static void deliver(struct wire *wire, usec_t at, const uint8_t *bytes, size_t length)
{
    struct delivery *delivery = allocate(1, sizeof *delivery + length);
    delivery->wire = wire;
    delivery->length = length;
    memcpy(delivery->bytes, bytes, length);
    LIST_INSERT_HEAD(&wire->deliveries, delivery, link);
    timer_init(&delivery->timer, wire->clock, on_delivery, delivery);
    timer_arm(&delivery->timer, at);
}

static void note_write(struct slave *slave, const struct request *request)
{
    uint16_t values[MODBUS_MAX_WRITE_BITS];
    pdu_request_values(request, values);
    text_append(slave->writes, sizeof slave->writes, "%s%u:%u=", slave->writes[0] ? " " : "",
                request->function, request->span.address);
    for (unsigned i = 0; i < request->span.count; i++)
        text_append(slave->writes, sizeof slave->writes, "%s%u", i ? "," : "", values[i]);
}

static struct mishap choose_mishap(struct slave *slave, const struct request *request)
{
    if (slave->decide)
        return slave->decide(slave, request);
    if (slave->mishap_count == 0 || (slave->strikes && !slave->strikes(request)))
        return (struct mishap){MISHAP_NONE};
    slave->mishap_count -= slave->mishap_count > 0;
    return slave->mishap;
}

/* Turns `frame` into the reply. False if there is none. */
static bool execute(struct slave *slave, const struct request *request, struct mishap mishap,
                    struct frame *frame)
{
    struct pdu reply = frame->pdu;
    bool executed = false;
    bool ignored = request->writes && (mishap.kind == MISHAP_IGNORED || mishap.amount == UNHEARD);
    if (mishap.kind == MISHAP_EXCEPTION)
        reply.length =
            (uint16_t)pdu_put_exception(reply.bytes, request->function, (unsigned)mishap.amount);
    else if (ignored)
        reply.length = 5;
    else if (mishap.kind != MISHAP_DEAF)
        executed = model_answer(slave->model, clock_now(slave->wire->clock), &frame->pdu, &reply);
    if (slave->observe)
        slave->observe(slave, request, executed ? &reply : NULL);
    if (mishap.kind == MISHAP_WRONG_ECHO && request->writes && reply.length == 5)
        put_be16(reply.bytes + 1, request->span.address == 0);
    frame->pdu = reply;
    return executed ? mishap.kind != MISHAP_MUTE : mishap.kind == MISHAP_EXCEPTION || ignored;
}

static size_t encode_reply(const struct slave *slave, struct frame *frame, uint8_t *bytes)
{
    const struct habits *habits = &slave->habits;
    enum framing framing = slave->wire->settings.framing;
    if (habits->fixes_transaction)
        frame->transaction = habits->transaction;
    if (habits->fixes_unit)
        frame->unit = habits->unit;
    size_t length = frame_encode(framing, frame, bytes);
    if (framing != FRAMING_MBAP)
        return length;
    memset(bytes + length, 0, (size_t)habits->padding);
    put_be16(bytes + 4, (unsigned)(get_be16(bytes + 4) + habits->padding + habits->miscount));
    return length + (size_t)habits->padding;
}

static void send_reply(struct slave *slave, struct frame *frame, struct mishap mishap, usec_t start)
{
    static const uint8_t noise[] = {0x00, 0xFF};
    struct wire *wire = slave->wire;
    uint8_t bytes[FRAME_MAX];
    if (mishap.kind == MISHAP_WRONG_UNIT)
        frame->unit += 100;
    size_t length = encode_reply(slave, frame, bytes);
    usec_t at = usec_max(start, slave->busy_until) + model_traits(slave->model)->reply_delay +
                (usec_t)length * line_character_time(&wire->settings);
    if (mishap.kind == MISHAP_LATE)
        at += mishap.amount * MILLISECOND;
    /* TCP has a checksum of its own, so there only a header can be wrong. */
    if (mishap.kind == MISHAP_CORRUPT)
        bytes[(size_t)mishap.amount % (wire->settings.framing == FRAMING_MBAP ? 4 : length)] ^=
            0x44;
    bool cut = mishap.kind == MISHAP_TRUNCATED;
    size_t first = cut || mishap.kind == MISHAP_PIECES ? length / 2 : length;

    if (mishap.kind == MISHAP_NOISE)
        deliver(wire, at, noise, sizeof noise);
    deliver(wire, at, bytes, mishap.kind == MISHAP_DROP_LINK ? 0 : first);
    if (mishap.kind == MISHAP_PIECES)
        deliver(wire, at += 20 * MILLISECOND, bytes + first, length - first);
    if (mishap.kind == MISHAP_NOISE)
        deliver(wire, at += MILLISECOND, noise, sizeof noise);
    slave->busy_until = at;
}

static bool is_too_busy(const struct slave *slave, usec_t now)
{
    return slave->busy_until > now + (slave->deaf_while_busy ? 0 : LONGEST_BACKLOG);
}

void wire_read_as_other_master(struct slave *slave, struct span span, int late_ms)
{
    struct wire *wire = slave->wire;
    struct frame frame = {.unit = slave->unit};
    uint8_t bytes[FRAME_MAX];
    usec_t now = clock_now(wire->clock);
    pdu_build_read(&frame.pdu, span);
    deliver(wire, now, bytes, frame_encode(wire->settings.framing, &frame, bytes));
    struct pdu request = frame.pdu;
    if (!is_too_busy(slave, now) && model_answer(slave->model, now, &request, &frame.pdu))
        send_reply(slave, &frame, (struct mishap){MISHAP_LATE, late_ms}, now);
}

static bool end_write(struct transport *transport, const uint8_t *bytes, size_t length)
{
    struct wire *wire = CONTAINER_OF(transport, struct end, transport)->wire;
    usec_t arrival = clock_now(wire->clock) + (usec_t)length * line_character_time(&wire->settings);
    struct frame frame;
    struct request request;
    if (wire->open_end != transport || !frame_decode(wire->settings.framing, bytes, length, &frame))
        abort();
    struct pdu asked = frame.pdu;
    if (pdu_parse_request(asked.bytes, asked.length, &request))
        request = (struct request){asked.bytes[0]}; /* through a route; the model refuses it */
    if (wire->echoes)
        deliver(wire, arrival, bytes, length);
    for (struct slave *slave = wire->slaves; slave < wire->slaves + wire->slave_count; slave++) {
        if (slave->unit != frame.unit)
            continue;
        if (wire->deaf || is_too_busy(slave, arrival)) {
            if (slave->observe)
                slave->observe(slave, &request, NULL);
            break;
        }
        slave->requests++;
        if (request.writes)
            note_write(slave, &request);
        struct mishap mishap = choose_mishap(slave, &request);
        if (execute(slave, &request, mishap, &frame))
            send_reply(slave, &frame, mishap, arrival);
        break;
    }
    return true;
}

static void end_open(struct transport *transport)
{
    struct wire *wire = CONTAINER_OF(transport, struct end, transport)->wire;
    if (wire->open_end)
        abort(); /* two lines on one port */
    if (wire->unplugged) {
        transport->events->failed(transport->owner, "unplugged");
        return;
    }
    wire->open_end = transport;
    wire->deaf = false;
    wire->opens++;
    transport->events->opened(transport->owner);
}

static void end_close(struct transport *transport)
{
    struct wire *wire = CONTAINER_OF(transport, struct end, transport)->wire;
    if (wire->open_end != transport)
        return;
    wire->open_end = NULL;
    /* Behind a serial port or a device server, late replies outlive the connection. */
    if (wire->settings.framing == FRAMING_MBAP)
        discard_all(wire);
}

static void end_destroy(struct transport *transport)
{
    end_close(transport);
    free(CONTAINER_OF(transport, struct end, transport));
}

struct transport *wire_create_transport(struct wire *wire)
{
    struct end *end = allocate(1, sizeof *end);
    *end = (struct end){{end_open, end_write, end_close, end_destroy}, wire};
    return &end->transport;
}

void wire_break(struct wire *wire)
{
    struct transport *transport = wire->open_end;
    if (transport) {
        end_close(transport);
        transport->events->failed(transport->owner, "broken");
    }
}

void wire_init(struct wire *wire, struct clock *clock, const struct line_settings *settings)
{
    *wire = (struct wire){.clock = clock, .settings = *settings};
}

void wire_release(struct wire *wire)
{
    discard_all(wire);
    for (size_t i = 0; i < wire->slave_count; i++)
        model_destroy(wire->slaves[i].model);
}

void wire_add_slave(struct wire *wire, const struct device_settings *device)
{
    struct slave *slave = &wire->slaves[wire->slave_count++];
    text_copy(slave->name, sizeof slave->name, device->name);
    slave->unit = (uint8_t)device->address;
    slave->wire = wire;
    const char *kind =
        strcmp(device->driver->name, "generic") ? device->driver->name : "shimaden-pac46";
    slave->model = required(model_create(kind, wire->settings.framing == FRAMING_MBAP));
    model_freeze(slave->model, true);
}

void slave_stage(struct slave *slave, enum mishap_kind kind, int amount, int count,
                 bool (*strikes)(const struct request *))
{
    slave->mishap = (struct mishap){kind, amount};
    slave->mishap_count = count;
    slave->strikes = strikes;
}

bool request_writes(const struct request *request)
{
    return request->writes;
}
