/*
 * Typed access to one group of the file. Asking for a key declares it: reader_finish() reports the
 * keys that nobody asked for. A bad value is reported, and its default stands in.
 */
#pragma once

#include "source.h"

#include <libconfig.h>
#include <mbgate/model/settings/settings.h>

#define READER_KEYS_MAX 40

struct document {
    const struct source *source;
    struct report *report;
};

struct reader {
    const struct document *document;
    const config_setting_t *group; /* NULL reads as empty */
    const config_setting_t *place; /* where to point when a key is missing */
    const char *title;
    const char *keys[READER_KEYS_MAX];
    size_t key_count;
};

void setting_report(const struct document *document, enum severity severity,
                    const config_setting_t *setting, const char *format, ...)
    __attribute__((format(printf, 4, 5)));
struct origin setting_origin(const struct document *document, const config_setting_t *setting);
/* At the key's line, or at the group's if the key is absent. */
void reader_error(const struct reader *reader, const char *key, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
const config_setting_t *reader_place(const struct reader *reader, const char *key);

/* `setting` may be NULL. Anything but a group is reported. */
struct reader reader_open(const struct document *document, const config_setting_t *setting,
                          const char *title);
struct reader reader_enter(struct reader *parent, const char *key);
void reader_finish(const struct reader *reader);

/* NULL if absent. */
const config_setting_t *read_setting(struct reader *reader, const char *key);
const char *read_text(struct reader *reader, const char *key);
/* Reports a key that is absent. `example` is a value for it. */
bool read_required(struct reader *reader, const char *key, const char *example);
/* Numbers may be quoted, and whole ones may have a point. False if absent or not a number. */
bool read_number(struct reader *reader, const char *key, double *number);
unsigned read_whole(struct reader *reader, const char *key, unsigned fallback, unsigned min,
                    unsigned max);
bool read_switch(struct reader *reader, const char *key, bool fallback);
/* The index in `choices`, which ends with NULL. Letter case does not matter. */
unsigned read_choice(struct reader *reader, const char *key, const char *const *choices,
                     unsigned fallback);
/* A name for a line or device; `out` holds NAME_SIZE, and is left empty if it is missing or bad. */
void read_name(struct reader *reader, char *out);

/* True and false in any usual spelling. */
bool setting_as_switch(const config_setting_t *setting, bool *value);
bool setting_as_number(const config_setting_t *setting, double *number);
/* A single value counts as a list of one, and NULL as an empty one. */
unsigned list_length(const config_setting_t *setting);
const config_setting_t *list_element(const config_setting_t *setting, unsigned index);
/* NULL, and reported, unless the element is a string. */
const char *list_text(const struct document *document, const config_setting_t *setting,
                      unsigned index);
