/* The values of block 0. model/tags/status_block.c has its layout. */
#include "internal.h"

#define LAYOUT_VERSION 1
#define CHECK_VALUE 123456.0

static uint16_t saturated(usec_t value)
{
    return (uint16_t)usec_min(value, UINT16_MAX);
}

static void put_pair(const struct service *service, uint16_t *words, value_t value)
{
    value_to_words(value, 2, plant_settings(service->plant)->low_word_first, false, words);
}

static void gateway_record(const struct service *service, uint16_t *words)
{
    value_t seconds = (value_t)(plant_uptime(service->plant) / SECOND);
    value_t check;
    value_from_number(TYPE_F32, CHECK_VALUE, &check);
    words[GATEWAY_HEARTBEAT] = (uint16_t)seconds;
    words[GATEWAY_LAYOUT_VERSION] = LAYOUT_VERSION;
    words[GATEWAY_DEVICES_CONFIGURED] = (uint16_t)plant_settings(service->plant)->device_count;
    words[GATEWAY_DEVICES_ANSWERING] = (uint16_t)plant_answering_count(service->plant);
    put_pair(service, words + GATEWAY_CHECK_VALUE, check);
    put_pair(service, words + GATEWAY_UPTIME, seconds);
    words[GATEWAY_CLIENTS] = (uint16_t)service->clients;
}

static void failsafe_record(const struct service *service, uint16_t *words)
{
    struct failsafe_status status = failsafe_status(service->failsafe);
    words[0] = (uint16_t)status.state;
    words[FAILSAFE_HEARTBEAT_ADDRESS - FAILSAFE_STATE_ADDRESS] = status.heartbeat;
    words[FAILSAFE_TRIPS_ADDRESS - FAILSAFE_STATE_ADDRESS] = (uint16_t)status.trips;
    words[FAILSAFE_ACKNOWLEDGED_ADDRESS - FAILSAFE_STATE_ADDRESS] = status.acknowledged;
}

static void device_record(const struct service *service, struct device *device, uint16_t *words)
{
    const struct device_status *status = device_status(device);
    words[STATUS_STATE] = (uint16_t)status->state;
    words[STATUS_ALARM] = (uint16_t)status->alarm;
    words[STATUS_AGE] = saturated(device_age(device) / (100 * MILLISECOND));
    words[STATUS_REPLY_TIME] = saturated((status->reply_time + MILLISECOND - 1) / MILLISECOND);
    put_pair(service, words + STATUS_REQUESTS, status->requests);
    put_pair(service, words + STATUS_FAILURES, status->failures);
    words[STATUS_WRITE_RESULT] = (uint16_t)status->last_write;
    words[STATUS_ALARM_COUNT] = (uint16_t)status->alarm_count;
}

/* Block 0 is made of records of ten words. `device` is the one whose record it is, or NULL. */
static void fill_record(const struct service *service, struct device *device, unsigned address,
                        uint16_t *record)
{
    if (device)
        device_record(service, device, record);
    else if (address < STATUS_WORDS_PER_BLOCK)
        gateway_record(service, record);
    else if (address - address % STATUS_WORDS_PER_BLOCK == FAILSAFE_STATE_ADDRESS)
        failsafe_record(service, record);
}

value_t status_block_value(const struct service *service, struct tag_ref tag)
{
    const struct device_settings *device = tag.group->device;
    unsigned address = tag_address(tag);
    uint16_t record[STATUS_WORDS_PER_BLOCK] = {0};
    fill_record(service, device ? plant_device(service->plant, device_index(device)) : NULL,
                address, record);
    return value_from_words(record + address % STATUS_WORDS_PER_BLOCK,
                            point_words(point_of_tag(tag)),
                            plant_settings(service->plant)->low_word_first, false);
}

void status_block_read(const struct service *service, const struct table *table, struct span span,
                       uint16_t *values)
{
    for (unsigned at = span.address; at < span_end(span);) {
        unsigned block = at / STATUS_WORDS_PER_BLOCK;
        struct device *device = table_device(table, block * BLOCK_WORDS);
        uint16_t record[STATUS_WORDS_PER_BLOCK] = {0};
        if (!space_has_bits(span.space))
            fill_record(service, device, at, record);
        else if (device)
            record[STATUS_STATE] = device_state_answers(device_status(device)->state);
        for (; at < span_end(span) && at / STATUS_WORDS_PER_BLOCK == block; at++)
            *values++ = record[at % STATUS_WORDS_PER_BLOCK];
    }
}
