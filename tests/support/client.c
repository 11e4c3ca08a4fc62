#include "client.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

struct tag find_tag(const struct world *world, const char *name)
{
    char device_name[NAME_SIZE];
    size_t length = strcspn(name, ".");
    text_copy(device_name, length + 1, name);
    struct tag tag = {.device = settings_find_device(plant_settings(world->plant), device_name)};
    tag.point = tag.device ? driver_find_point(tag.device->driver, name + length + 1) : NULL;
    if (!tag.point)
        abort();
    tag.address = tag.device->block * BLOCK_WORDS + tag.point->offset;
    return tag;
}

static bool fits_request(const struct pdu *request, const struct pdu *reply)
{
    if (request->bytes[0] == MODBUS_FC_MASK_WRITE_REGISTER && reply->length != 2)
        return reply->length == 7 && memcmp(reply->bytes, request->bytes, 7) == 0;
    if (request->bytes[0] == MODBUS_FC_WRITE_AND_READ_REGISTERS && reply->length != 2)
        return reply->bytes[0] == request->bytes[0] && reply->length == 2 + reply->bytes[1] &&
               reply->bytes[1] == 2 * get_be16(request->bytes + 3);
    return result_is_reply(pdu_check_reply(request, reply->bytes, reply->length));
}

static void work(void *owner)
{
    struct client *client = owner;
    struct session *session = &client->session;
    struct frame frame;
    session_work(session);
    while (session->output_length > 0) {
        size_t length = 6U + get_be16(session->output + 4);
        client->request = client->pipeline[0];
        memmove(client->pipeline, client->pipeline + 1, --client->pending * sizeof client->request);
        if (!frame_decode(FRAMING_MBAP, session->output, length, &frame) ||
            !fits_request(&client->request, &frame.pdu))
            abort();
        session_sent(session, length);
        client->reply = frame.pdu;
        client->outcome = frame.pdu.bytes[0] & FC_EXCEPTION_FLAG ? frame.pdu.bytes[1] : 0;
        if (client->answered)
            client->answered(client);
    }
}

static void on_resumed(struct session *session)
{
    struct client *client = CONTAINER_OF(session, struct client, session);
    timer_arm(&client->resume, client->world->now);
}

struct client *client_create(struct world *world)
{
    struct client *client = allocate(1, sizeof *client);
    client->world = world;
    timer_init(&client->resume, &world->clock, work, client);
    session_open(&client->session, world->service, "tester", on_resumed);
    client->session.may_write = true;
    return client;
}

void client_destroy(struct client *client)
{
    timer_cancel(&client->resume);
    session_close(&client->session);
    free(client);
}

void client_send(struct client *client, unsigned unit, const struct pdu *request)
{
    struct session *session = &client->session;
    struct frame frame = {1, (uint8_t)unit, *request};
    if (client->pending == PIPELINE_MAX)
        abort();
    client->pipeline[client->pending++] = *request;
    client->outcome = UNANSWERED;
    session_received(session,
                     frame_encode(FRAMING_MBAP, &frame, session->input + session->input_length),
                     client->world->now);
    work(client);
}

void client_start_read(struct client *client, unsigned unit, struct span span)
{
    struct pdu request;
    pdu_build_read(&request, span);
    client_send(client, unit, &request);
}

void client_start_write(struct client *client, unsigned unit, unsigned function, struct span span,
                        const uint16_t *values)
{
    struct pdu request;
    pdu_build_write(&request, function, span, values);
    client_send(client, unit, &request);
}

void client_start_mask(struct client *client, unsigned unit, unsigned address, unsigned and_mask,
                       unsigned or_mask)
{
    struct pdu request = {7, {MODBUS_FC_MASK_WRITE_REGISTER}};
    put_be16(request.bytes + 1, address);
    put_be16(request.bytes + 3, and_mask);
    put_be16(request.bytes + 5, or_mask);
    client_send(client, unit, &request);
}

void client_start_exchange(struct client *client, unsigned unit, struct span write,
                           const uint16_t *values, struct span read)
{
    struct pdu request;
    struct pdu writing;
    pdu_build_read(&request, read);
    pdu_build_write(&writing, MODBUS_FC_WRITE_MULTIPLE_REGISTERS, write, values);
    request.bytes[0] = MODBUS_FC_WRITE_AND_READ_REGISTERS;
    memcpy(request.bytes + request.length, writing.bytes + 1, writing.length - 1U);
    request.length += (uint16_t)(writing.length - 1);
    client_send(client, unit, &request);
}

void client_start_set(struct client *client, const char *name, double number)
{
    struct tag tag = find_tag(client->world, name);
    unsigned count = point_words(tag.point);
    uint16_t words[4];
    value_t value;
    if (!value_from_number(tag.point->type, number, &value))
        abort();
    value_to_words(value, count, false, false, words);
    client_start_write(client, tag.device->table, MODBUS_FC_WRITE_MULTIPLE_REGISTERS,
                       span_of(SPACE_HOLDING, tag.address, count), words);
}

int client_finish(struct client *client)
{
    usec_t limit = client->world->now + MINUTE;
    while (client->pending && client->world->now < limit)
        world_step(client->world, limit);
    return client->outcome;
}

int client_set(struct client *client, const char *tag, double value)
{
    client_start_set(client, tag, value);
    return client_finish(client);
}

int client_write_word(struct client *client, unsigned unit, unsigned address, unsigned word)
{
    client_start_write(client, unit, MODBUS_FC_WRITE_SINGLE_REGISTER,
                       span_of(SPACE_HOLDING, address, 1), &(uint16_t){(uint16_t)word});
    return client_finish(client);
}

double client_get(struct client *client, const char *name)
{
    struct tag tag = find_tag(client->world, name);
    struct span span = span_of(SPACE_HOLDING, tag.address, point_words(tag.point));
    uint16_t words[4];
    client_start_read(client, tag.device->table, span);
    if (client->outcome)
        return NAN;
    pdu_reply_values(&client->reply, span, words);
    return value_to_number(tag.point->type, value_from_words(words, span.count, false, false));
}
