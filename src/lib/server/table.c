/* Reads of the unified table. */
#include "internal.h"

struct device *table_device(const struct table *table, unsigned address)
{
    unsigned block = address / BLOCK_WORDS;
    return block <= BLOCK_LAST ? table->blocks[block] : NULL;
}

bool table_has(const struct table *table, struct span span)
{
    for (unsigned block = span.address / BLOCK_WORDS; block * BLOCK_WORDS < span_end(span); block++)
        if (block != 0 && !table_device(table, block * BLOCK_WORDS))
            return false;
    return true;
}

static inline bool read_registers(const struct service *service, struct device *device,
                                  struct span part, usec_t asked_at, uint8_t *bytes)
{
    part.address %= BLOCK_WORDS;
    const struct image *image = device_image_for(device, part, asked_at);
    if (plant_settings(service->plant)->on_stale != ON_STALE_MARK)
        return image_read_words(image, part.address, part.count, service->tolerated, bytes);
    image_read_marked(image, part.address, part.count, bytes);
    return true;
}

/* `part` lies within one block. Registers go to `bytes`, bits to `values`. */
static bool read_part(const struct service *service, const struct table *table, struct span part,
                      usec_t asked_at, uint8_t *bytes, uint16_t *values)
{
    bool bits = space_has_bits(part.space);
    if (part.address < BLOCK_WORDS) {
        status_block_read(service, table, part, values);
        for (unsigned i = 0; !bits && i < part.count; i++)
            put_be16(bytes + 2 * i, values[i]);
        return true;
    }
    struct device *device = table_device(table, part.address);
    if (!bits)
        return read_registers(service, device, part, asked_at, bytes);
    part.address %= BLOCK_WORDS;
    return image_read_bits(device_image_for(device, part, asked_at), part.address, part.count,
                           service->tolerated, values);
}

static size_t put_register_header(const struct request *request, uint8_t *out)
{
    out[0] = request->function;
    out[1] = (uint8_t)(2 * request->span.count);
    return 2U + out[1];
}

/* Not inlined, so that the usual read does not pay for this one's large frame. */
__attribute__((noinline)) static size_t read_by_parts(const struct service *service,
                                                      const struct table *table,
                                                      const struct request *request,
                                                      usec_t asked_at, uint8_t *out)
{
    struct span span = request->span;
    if (!table_has(table, span))
        return pdu_put_exception(out, request->function, EXCEPTION_ADDRESS);

    uint16_t values[MODBUS_MAX_READ_BITS];
    bool bits = space_has_bits(span.space);
    for (unsigned done = 0; done < span.count;) {
        unsigned address = span.address + done;
        unsigned in_block = BLOCK_WORDS - address % BLOCK_WORDS;
        unsigned count = span.count - done < in_block ? span.count - done : in_block;
        if (!read_part(service, table, span_of(span.space, address, count), asked_at,
                       bits ? out : out + 2 + 2 * done, values + done))
            return pdu_put_exception(out, request->function, EXCEPTION_NO_ANSWER);
        done += count;
    }
    return bits ? pdu_put_values(out, request->function, span, values)
                : put_register_header(request, out);
}

size_t table_read(const struct service *service, const struct table *table,
                  const struct request *request, usec_t asked_at, uint8_t *out)
{
    /* Nearly every read is of the registers of one device. */
    struct span span = request->span;
    struct device *device = table_device(table, span.address);
    if (!device || space_has_bits(span.space) ||
        span.address % BLOCK_WORDS + span.count > BLOCK_WORDS)
        return read_by_parts(service, table, request, asked_at, out);
    if (!read_registers(service, device, span, asked_at, out + 2))
        return pdu_put_exception(out, request->function, EXCEPTION_NO_ANSWER);
    return put_register_header(request, out);
}
