/* What may be written, and what a write switches. Pure: it goes by the settings and the last
 * readings alone. */
#pragma once

#include <mbgate/model/points/form.h>
#include <mbgate/model/points/image.h>
#include <mbgate/model/settings/settings.h>
#include <mbgate/model/writes/outcome.h>

#define LOGGED_VALUE_SIZE 40

/* One point of a write request, or a run of addresses that the driver does not know. */
struct item {
    const struct point *point; /* NULL for a raw write */
    struct span span;
    value_t value;
    uint16_t *raw;       /* what to send: span.count words, owned by the job */
    bool raw_given;      /* else it is worked out from `value` */
    bool converted;      /* `value` and `raw` are both known, and agree */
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

/* check.c */
bool item_parse(struct item *item, const char *text);
/* Its value as item_parse() takes it. */
void item_format(const struct item *item, char *out, size_t size);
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

/* The checks that need no device, for a value that the configuration gives as text. */
void write_check_text(const struct device_settings *device, const struct point *point,
                      const char *text, struct outcome *outcome);

/* switching.c */
/* False for a command's 0, and for a mask that keeps every bit. */
bool item_acts(const struct item *item);
/* The bits of each of its registers that it sets. */
uint16_t item_bits(const struct item *item);
/* The outputs that the driver knows it to switch off, or on. */
uint8_t item_stops(const struct item *item);
uint8_t item_starts(const struct item *item);
/* Whether it carries out `stop`, through whichever point or register. */
bool item_gives(const struct item *item, const struct item *stop);
bool item_undoes(const struct item *item, const struct item *stop);

/* word_order.c. Whether a float is likelier its own words swapped than meant as it is. */
bool would_be_false_zero(const struct item *item, const struct readings *readings);
/* For a value that is refused: whether it is likelier one that would do, with its words swapped. */
bool seems_swapped(const struct item *item);
