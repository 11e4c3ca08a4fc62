/* The tags that the gateway has listed for publishing, and the latest changes of each. */
#pragma once

#include <mbgate/model/points/sample.h>
#include <mbgate/model/settings/mqtt.h>

#define TIME_MAX (253402300799 * SECOND) /* the end of the year 9999 */

/* A tag's state at one moment. Only a good reading has a value. */
struct reading {
    usec_t time; /* since 1970 */
    value_t value;
    char *text; /* owned; in place of `value` for TYPE_TEXT */
    enum sample_quality quality;
};

void reading_assign(struct reading *to, const struct reading *from);

/* Where the change log keeps a change. Zeroed, it is nowhere. */
struct log_position {
    int64_t batch;
    uint16_t index;
    bool live, historical; /* which cursor gave it out */
};

struct change {
    struct mqtt_tag *tag;
    struct reading reading;
    struct log_position position;
    usec_t arrival;
    bool initial; /* the value that the tag had when the gateway listed it */
};

/* The tags of one device, or the gateway's own. They are neighbours in the set. */
struct mqtt_device {
    struct mqtt_tag *tags;
    size_t count;
    struct mqtt_tag *presence; /* it has the device's name; NULL for the gateway */

    /* For Sparkplug. */
    bool born;
    bool was_offline; /* at some time since the latest NBIRTH */
    usec_t birth_time;
};

struct mqtt_tag {
    char *name; /* DEVICE.POINT */
    char *units, *description;
    enum type type;
    /* No point, but whether the device answers. It travels with the values to keep their order. */
    bool is_presence;
    struct mqtt_device *device;
    double deadband;

    struct reading newest; /* of those that passed the deadband */
    struct change current; /* the latest that the live cursor has passed */
    bool unpublished;      /* `current` has yet to be published */
    bool live_refused;     /* until the broker takes a live value */
    bool history_refused;  /* until the next retry */
    size_t batch_slot;     /* for batch.c */
};

/* Starts zeroed. Tags are numbered as the gateway's stream numbers them. */
struct tag_set {
    struct mqtt_tag *tags;
    size_t count, capacity;
    struct mqtt_device *devices;
    size_t device_count;
    struct mqtt_tag **by_name;
    size_t next_turn;  /* tags are republished in turn, so that a slow link leaves none out */
    size_t turns_left; /* until all tags have been looked at since the last request */
};

/* Copies the texts and `newest`. Earlier pointers to tags are void. */
void tag_set_add(struct tag_set *set, const struct mqtt_tag *tag);
/* Ends the adding. False if the tags are not in the gateway's order. */
bool tag_set_finish(struct tag_set *set, const struct mqtt_settings *settings);
void tag_set_release(struct tag_set *set);
/* Whether both describe the same tags, whatever their values. */
bool tag_set_equal(const struct tag_set *a, const struct tag_set *b);
/* The tag of the same name and type, or NULL. */
struct mqtt_tag *tag_set_find(const struct tag_set *set, const struct mqtt_tag *like);
/* The same for a change, whose tag is a copy if it is history. */
static inline struct mqtt_tag *tag_set_own(const struct tag_set *set, const struct change *change)
{
    return change->position.historical ? tag_set_find(set, change->tag) : change->tag;
}
/* Asks for the tag's current value to be published ahead of newer changes. */
void tag_set_republish(struct tag_set *set, struct mqtt_tag *tag);
/* The index of the unpublished tag whose turn it is, or `count`. */
size_t tag_set_next_unpublished(struct tag_set *set);

/* The part after the device's name. */
const char *tag_point(const struct mqtt_tag *tag);
/* Whether the reading differs from `newest` by enough to be published. */
bool tag_has_moved(const struct mqtt_tag *tag, const struct reading *reading);
/* The inverse of type_name() for the types of tags. */
bool type_from_name(const char *name, enum type *type);
