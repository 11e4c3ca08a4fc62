/* The tags that the gateway offers, and what is known of each. */
#pragma once

#include <mbgate/model/points/sample.h>
#include <mbgate/model/settings/mqtt.h>
#include <mbgate/model/settings/settings.h>

#include <sys/queue.h>

/* A tag's state at one moment. Only a good one has a value. */
struct datum {
    usec_t time; /* since 1970 */
    value_t value;
    char *text; /* owned; in place of `value` for TYPE_TEXT */
    enum sample_quality quality;
};

void datum_assign(struct datum *to, const struct datum *from);

/* The tags of one device, or the gateway's own. They are neighbours in the catalog. */
struct group {
    char name[NAME_SIZE];
    struct tag *tags;
    size_t count;
    struct tag *presence; /* NULL for the gateway */
    bool born, borrowed;  /* for Sparkplug */
};

struct tag {
    char *name; /* DEVICE.POINT */
    char *units, *description;
    enum type type;
    /* No point, but whether the device answers. It travels with the values to keep their order. */
    bool is_presence;
    struct group *group;
    double deadband;

    struct datum newest; /* of those that passed the deadband */
    struct datum shown;  /* as far as live publishing has come */
    bool owed;           /* `shown` has yet to be published */
    STAILQ_ENTRY(tag) in_owed;
    size_t batch_slot; /* for batch.c */
};

struct change {
    struct tag *tag;
    struct datum datum;
};

/* Starts zeroed. Tags are numbered as the gateway's stream numbers them. */
struct catalog {
    struct tag *tags;
    size_t count, capacity;
    struct group *groups;
    size_t group_count;
    struct tag **by_name;
};

/* Copies the texts and `newest`. Earlier pointers to tags are void. */
void catalog_add(struct catalog *catalog, const struct tag *tag);
/* Ends the adding. False if the tags are not in the gateway's order. */
bool catalog_finish(struct catalog *catalog, const struct mqtt_settings *settings);
void catalog_release(struct catalog *catalog);
/* Whether both describe the same tags, whatever their values. */
bool catalog_equal(const struct catalog *a, const struct catalog *b);
/* The tag of the same name, type and units, or NULL. */
struct tag *catalog_find_like(const struct catalog *catalog, const struct tag *like);

/* The part after the device's name. */
const char *tag_point(const struct tag *tag);
/* Whether the datum differs from `newest` by enough to be published. */
bool tag_has_moved(const struct tag *tag, const struct datum *datum);
/* The inverse of type_name() for the types of tags. */
bool type_from_name(const char *name, enum type *type);
