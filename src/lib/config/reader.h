/*
 * Typed access to one group of the file. Asking for a key declares it, and three things follow from
 * that alone. reader_finish() reports the keys that nobody asked for. It names the groups that do
 * ask for such a key. And each answer goes into the key's digest, by which a reload tells what has
 * changed. A bad value is reported, and its default stands in.
 */
#pragma once

#include "source.h"

#include <libconfig.h>
#include <mbgate/model/settings/settings.h>

#define READER_KEYS_MAX 40
#define FILE_TITLE "the file"

/* The groups that take a key. */
struct key_homes {
    const char *key;
    size_t count;
    char names[12][48];
};

struct config_document {
    const struct config_source *source;
    struct report *report;
    struct settings *settings;
    void (*find_homes)(struct key_homes *homes); /* may be NULL */
    struct key_homes *sought; /* if set, each group that declares its key adds itself */
};

struct declared_key {
    const char *name;
    uint64_t digest; /* of every answer that the reader has given about it */
    bool finished;   /* it is a group that has been read, and the digest is final */
};

struct reader {
    const struct config_document *document;
    const config_setting_t *group; /* NULL reads as empty */
    const config_setting_t *place; /* where to point when a key is missing */
    struct reader *parent;         /* NULL for the file itself, and for an entry of a list */
    const char *title;
    /* If set, a reload names each changed key with this before it, and not just the group. */
    const char *prefix;
    struct declared_key keys[READER_KEYS_MAX];
    size_t key_count;
};

void setting_report(const struct reader *reader, enum severity severity,
                    const config_setting_t *setting, const char *format, ...)
    __attribute__((format(printf, 4, 5)));
struct origin setting_origin(const struct reader *reader, const config_setting_t *setting);
/* The key's setting, or the group's if the key is absent. */
const config_setting_t *reader_place(const struct reader *reader, const char *key);
#define setting_error(reader, ...) setting_report(reader, SEVERITY_ERROR, __VA_ARGS__)
#define reader_error(reader, key, ...) setting_error(reader, reader_place(reader, key), __VA_ARGS__)
#define reader_warning(reader, key, ...) \
    setting_report(reader, SEVERITY_WARNING, reader_place(reader, key), __VA_ARGS__)
/* A file's name, taken from the folder of the file that holds the key. The caller frees it. */
char *reader_path(const struct reader *reader, const char *key, const char *name);

/* `setting` may be NULL. Anything but a group is reported. */
struct reader reader_open(const struct config_document *document, const config_setting_t *setting,
                          const char *title);
struct reader reader_enter(struct reader *parent, const char *key);
void reader_finish(const struct reader *reader);

/* Of the keys that have been declared so far, without the first `skipped` of them. */
uint64_t reader_digest(const struct reader *reader, size_t skipped);
/* For what a key's own text does not show, such as the content of the file that it names. */
void reader_add_to_digest(struct reader *reader, const char *key, uint64_t digest);

/* NULL if absent. */
const config_setting_t *read_setting(struct reader *reader, const char *key);
const char *read_text(struct reader *reader, const char *key);
/* As reader_path(), which then counts for the digest. */
char *read_file_path(struct reader *reader, const char *key);
/* Reports a key that is absent. `example` is a value for it. */
bool read_required(struct reader *reader, const char *key, const char *example);
const char *read_required_text(struct reader *reader, const char *key, const char *example);
/* NULL, and reported with the `advice`, if it has more than `most` entries. */
const config_setting_t *read_list(struct reader *reader, const char *key, unsigned most,
                                  const char *advice);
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
const char *list_text(const struct reader *reader, const config_setting_t *setting, unsigned index);
