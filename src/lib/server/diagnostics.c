/* The two requests that the gateway answers about itself. */
#include "internal.h"

#include <mbgate/base/memory.h>

#include <string.h>

#define RETURN_QUERY_DATA 0
#define READ_DEVICE_ID 0x0E
#define READ_ONE_OBJECT 4
#define BASIC_STREAM_AND_SINGLE 0x81

size_t answer_echo(const uint8_t *request, size_t length, uint8_t *out)
{
    if (length < 3)
        return pdu_put_exception(out, request[0], EXCEPTION_VALUE);
    if (get_be16(request + 1) != RETURN_QUERY_DATA)
        return pdu_put_exception(out, request[0], EXCEPTION_FUNCTION);
    memcpy(out, request, length);
    return length;
}

size_t answer_identification(const struct route *route, const uint8_t *request, size_t length,
                             uint8_t *out)
{
    if (length >= 2 && request[1] != READ_DEVICE_ID)
        return pdu_put_exception(out, request[0], EXCEPTION_FUNCTION);
    if (length != 4 || request[2] < 1 || request[2] > READ_ONE_OBJECT)
        return pdu_put_exception(out, request[0], EXCEPTION_VALUE);

    const char *product = route->view ? device_settings(route->view)->driver->name : "mbgated";
    const char *objects[] = {"mbgate", product, MBGATE_VERSION};
    size_t first = request[3];
    bool single = request[2] == READ_ONE_OBJECT;
    if (first >= COUNT_OF(objects) && single)
        return pdu_put_exception(out, request[0], EXCEPTION_ADDRESS);
    if (first >= COUNT_OF(objects))
        first = 0; /* as the specification asks of a stream */
    size_t count = single ? 1 : COUNT_OF(objects) - first;

    const uint8_t head[] = {request[0], READ_DEVICE_ID, request[2], BASIC_STREAM_AND_SINGLE, 0,
                            0,          (uint8_t)count};
    size_t used = sizeof head;
    memcpy(out, head, used);
    for (size_t id = first; id < first + count; id++) {
        out[used++] = (uint8_t)id;
        out[used++] = (uint8_t)strlen(objects[id]);
        for (const char *letter = objects[id]; *letter; letter++)
            out[used++] = (uint8_t)*letter;
    }
    return used;
}
