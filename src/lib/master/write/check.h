/* What may be written. Pure: it goes by the settings and the last readings alone. */
#pragma once

#include <mbgate/master/write/writer.h>

/* One point of a write request, or a run of addresses that the driver does not know. */
struct item {
    const struct point *point; /* NULL for a raw write */
    struct span span;
    value_t value;
    uint16_t *raw;       /* what to send: span.count words, owned by the job */
    bool raw_given;      /* else it is worked out from `value` */
    bool unparsed;       /* what the client gave is no value of the point's type */
    uint16_t fixed_bits; /* in a view write: the register's bits that must not change */
    uint16_t power;      /* of ten, for which `raw` was worked out */
    struct register_form
        form; /* of `spelled`; zeroed unless the client gave a number as registers */
    uint16_t spelled[4];
    enum {
        MERGE_NONE,
        MERGE_DUE,       /* `kept_bits` must first be read from the device */
        MERGE_KEEPS_ALL, /* so there is nothing to send */
    } merge;
    uint16_t kept_bits;
    char old_value[LOGGED_VALUE_SIZE];
};

struct items {
    struct item *list; /* in the order in which they go */
    size_t count;
    uint16_t *words;
};

/* items.c. Returns the item to blame, should it or the caller refuse. */
const struct item *items_read(const struct device_settings *device, const struct image *image,
                              const struct write_request *request, struct items *items,
                              struct outcome *outcome);
void items_release(struct items *items);

/* check.c */
bool item_parse(struct item *item, const char *text);
bool text_to_raw(const struct point *point, const uint8_t *bytes, size_t length, uint16_t *raw);
void check_permission(const struct device_settings *device, const struct item *item,
                      struct outcome *outcome);
/* Works out or checks the item's registers. With NULL readings, only the value's range counts. */
void check_value(const struct device_settings *device, const struct readings *readings,
                 struct item *item, struct outcome *outcome);
/* The whole registers must also suit the other writable points that share them. */
void check_neighbours(const struct device_settings *device, const struct readings *readings,
                      const struct item *item, struct outcome *outcome);
/* The site's limits bind what a sequence writes, too. */
void check_step(const struct device_settings *device, const struct readings *readings,
                const struct sequence *sequence, const struct step *step, struct outcome *outcome);

/* word_order.c. Whether a float is likelier its own words swapped than meant as it is. */
bool would_be_false_zero(const struct item *item, const struct readings *readings);
/* For a value that is refused: whether it would have done with its words swapped. */
bool would_do_if_swapped(const struct item *item);
