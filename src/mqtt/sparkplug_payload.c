#include "sparkplug_payload.h"
#include "sparkplug.pb-c.h"

#include <mbgate/base/memory.h>

#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#define RECEIVED_BYTES_MAX 65536
#define PROPERTIES_MAX 4

enum datatype {
    INT16 = 2,
    INT32 = 3,
    INT64 = 4,
    UINT16 = 6,
    UINT64 = 8,
    FLOAT = 9,
    DOUBLE = 10,
    BOOLEAN = 11,
    STRING = 12,
};

enum {
    CODE_BAD = 0,
    CODE_STALE = 500,
};

struct wire_metric {
    Wire__Metric wire;
    Wire__Properties properties;
    char *names[PROPERTIES_MAX];
    Wire__Property values[PROPERTIES_MAX], *value_list[PROPERTIES_MAX];
};

/* A string if there is a text, else an Int32. */
static void add_property(struct wire_metric *metric, const char *name, char *text, uint32_t number)
{
    Wire__Properties *properties = &metric->properties;
    metric->wire.properties = properties;
    properties->names = metric->names;
    properties->values = metric->value_list;
    metric->names[properties->n_names++] = (char *)name;
    Wire__Property *value = &metric->values[properties->n_values];
    metric->value_list[properties->n_values++] = value;
    wire__property__init(value);
    value->has_datatype = true;
    value->datatype = text ? STRING : INT32;
    value->text = text;
    value->has_number = !text;
    value->number = number;
}

/* Hosts disagree about the field that holds a UInt32, so it goes as an Int64. */
static const enum datatype datatypes[] = {
    [TYPE_U16] = UINT16,  [TYPE_I16] = INT16,    [TYPE_U32] = INT64, [TYPE_I32] = INT32,
    [TYPE_U64] = UINT64,  [TYPE_I64] = INT64,    [TYPE_F32] = FLOAT, [TYPE_F64] = DOUBLE,
    [TYPE_TEXT] = STRING, [TYPE_BOOL] = BOOLEAN,
};

struct mqtt_tag bd_seq_metric = {(char[]){"node.bdSeq"}, .type = TYPE_I64};
struct mqtt_tag rebirth_metric = {(char[]){"node.Node Control/Rebirth"}, .type = TYPE_BOOL};

static void set_value(Wire__Metric *wire, enum type type, const struct reading *reading)
{
    switch (wire->datatype) {
    case STRING:
        wire->text = reading->text;
        break;
    case BOOLEAN:
        wire->has_flag = true;
        wire->flag = reading->value != 0;
        break;
    case FLOAT:
        wire->has_real32 = true;
        wire->real32 = (float)value_to_number(type, reading->value);
        break;
    case DOUBLE:
        wire->has_real64 = true;
        wire->real64 = value_to_number(type, reading->value);
        break;
    case INT64:
    case UINT64:
        wire->has_bits64 = true;
        wire->bits64 = reading->value;
        break;
    default:
        wire->has_bits32 = true;
        wire->bits32 =
            type == TYPE_I16 ? (uint32_t)(int16_t)reading->value : (uint32_t)reading->value;
    }
}

static Wire__Metric *build_metric(struct wire_metric *metric, const struct change *change,
                                  bool is_birth)
{
    const struct mqtt_tag *tag = change->tag;
    const struct reading *reading = &change->reading;
    *metric = (struct wire_metric){WIRE__METRIC__INIT, WIRE__PROPERTIES__INIT};
    metric->wire.name = (char *)tag_point(tag);
    metric->wire.has_milliseconds = reading->time != 0;
    metric->wire.milliseconds = (uint64_t)(reading->time / MILLISECOND);
    /* The datatype is optional in data, but some hosts read a metric without it as null. */
    metric->wire.has_datatype = true;
    metric->wire.datatype = datatypes[tag->type];
    metric->wire.has_historical = metric->wire.historical = change->position.historical;
    if (reading->quality == SAMPLE_GOOD) {
        set_value(&metric->wire, tag->type, reading);
    } else {
        metric->wire.has_empty = metric->wire.empty = true;
        add_property(metric, "Quality", NULL,
                     reading->quality == SAMPLE_STALE ? CODE_STALE : CODE_BAD);
    }
    if (is_birth && tag->units && tag->units[0])
        add_property(metric, "engUnit", tag->units, 0);
    if (is_birth && tag->description && tag->description[0])
        add_property(metric, "documentation", tag->description, 0);
    return &metric->wire;
}

uint8_t *payload_pack(const struct change *changes, size_t count, bool is_birth, usec_t time,
                      int sequence, size_t *size)
{
    Wire__Payload payload = WIRE__PAYLOAD__INIT;
    struct wire_metric *metrics = reallocate(NULL, count, sizeof *metrics);
    payload.metrics = allocate(count, sizeof(Wire__Metric *));
    for (size_t i = 0; i < count; i++)
        payload.metrics[payload.n_metrics++] = build_metric(&metrics[i], &changes[i], is_birth);
    payload.has_milliseconds = time != 0;
    payload.milliseconds = (uint64_t)(time / MILLISECOND);
    payload.has_sequence = sequence != NO_SEQUENCE;
    payload.sequence = (uint64_t)sequence;
    *size = wire__payload__get_packed_size(&payload);
    uint8_t *bytes = allocate(*size, 1);
    wire__payload__pack(&payload, bytes);
    free(payload.metrics);
    free(metrics);
    return bytes;
}

bool command_asks_rebirth(const void *bytes, size_t size)
{
    Wire__Payload *command =
        size <= RECEIVED_BYTES_MAX ? wire__payload__unpack(NULL, size, bytes) : NULL;
    bool asks = false;
    for (size_t i = 0; command && i < command->n_metrics; i++) {
        const Wire__Metric *metric = command->metrics[i];
        asks |=
            metric->name && strcmp(metric->name, tag_point(&rebirth_metric)) == 0 && metric->flag;
    }
    wire__payload__free_unpacked(command, NULL);
    return asks;
}

bool host_state_parse(const void *bytes, size_t size, int *online, long long *timestamp)
{
    json_t *state = size <= RECEIVED_BYTES_MAX ? json_loadb(bytes, size, 0, NULL) : NULL;
    bool valid = json_unpack(state, "{s:b, s:I}", "online", online, "timestamp", timestamp) == 0;
    json_decref(state);
    return valid;
}
