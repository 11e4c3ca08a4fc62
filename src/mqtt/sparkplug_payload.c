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

struct sparkplug_payload {
    Wire__Payload wire;
    struct wire_metric metrics[];
};

struct sparkplug_payload *payload_begin(size_t metrics)
{
    struct sparkplug_payload *payload =
        reallocate(NULL, 1, sizeof *payload + metrics * sizeof(struct wire_metric));
    wire__payload__init(&payload->wire);
    payload->wire.metrics = allocate(metrics, sizeof(Wire__Metric *));
    return payload;
}

/* A string if there is a text, else an Int32. */
static void add_property(struct wire_metric *metric, const char *name, char *text, uint32_t number)
{
    Wire__Properties *properties = &metric->properties;
    if (!metric->wire.properties) {
        wire__properties__init(properties);
        properties->names = metric->names;
        properties->values = metric->value_list;
        metric->wire.properties = properties;
    }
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

const struct mqtt_tag bd_seq_metric = {(char[]){"node.bdSeq"}, .type = TYPE_I64};
const struct mqtt_tag rebirth_metric = {(char[]){"node.Node Control/Rebirth"}, .type = TYPE_BOOL};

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

void payload_add(struct sparkplug_payload *payload, const struct mqtt_tag *tag,
                 const struct reading *reading, usec_t time, enum metric_role role)
{
    struct wire_metric *metric = &payload->metrics[payload->wire.n_metrics];
    payload->wire.metrics[payload->wire.n_metrics++] = &metric->wire;
    wire__metric__init(&metric->wire);
    metric->wire.name = (char *)tag_point(tag);
    metric->wire.has_milliseconds = time != 0;
    metric->wire.milliseconds = (uint64_t)(time / MILLISECOND);
    /* The datatype is optional in data, but some hosts read a metric without it as null. */
    metric->wire.has_datatype = true;
    metric->wire.datatype = datatypes[tag->type];
    metric->wire.has_historical = metric->wire.historical = role == METRIC_HISTORICAL;
    if (reading->quality == SAMPLE_GOOD) {
        set_value(&metric->wire, tag->type, reading);
    } else {
        metric->wire.has_empty = metric->wire.empty = true;
        add_property(metric, "Quality", NULL,
                     reading->quality == SAMPLE_STALE ? CODE_STALE : CODE_BAD);
    }
    if (role == METRIC_BIRTH && tag->units[0])
        add_property(metric, "engUnit", tag->units, 0);
    if (role == METRIC_BIRTH && tag->description[0])
        add_property(metric, "documentation", tag->description, 0);
}

uint8_t *payload_finish(struct sparkplug_payload *payload, usec_t time, int sequence, size_t *size)
{
    payload->wire.has_milliseconds = time != 0;
    payload->wire.milliseconds = (uint64_t)(time / MILLISECOND);
    payload->wire.has_sequence = sequence != NO_SEQUENCE;
    payload->wire.sequence = (uint64_t)sequence;
    *size = wire__payload__get_packed_size(&payload->wire);
    uint8_t *bytes = allocate(*size, 1);
    wire__payload__pack(&payload->wire, bytes);
    free(payload->wire.metrics);
    free(payload);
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

bool host_state_parse(const void *bytes, size_t size, bool *online, int64_t *timestamp)
{
    json_t *state = size <= RECEIVED_BYTES_MAX ? json_loadb(bytes, size, 0, NULL) : NULL;
    const json_t *flag = json_object_get(state, "online");
    const json_t *time = json_object_get(state, "timestamp");
    bool valid = json_is_boolean(flag) && json_is_integer(time);
    *online = json_is_true(flag);
    *timestamp = json_integer_value(time);
    json_decref(state);
    return valid;
}
