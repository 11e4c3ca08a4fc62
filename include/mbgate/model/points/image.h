/* What is known of one device: its raw registers, and its block of the table made from them. */
#pragma once

#include <mbgate/base/clock.h>
#include <mbgate/model/points/point.h>

/* Best first. */
enum quality {
    QUALITY_GOOD,
    QUALITY_STALE,
    QUALITY_UNREAD,
};

/* What a point's value is worth. */
enum sample_quality {
    SAMPLE_GOOD,
    SAMPLE_STALE,
    SAMPLE_UNREAD,
    SAMPLE_NO_VALUE, /* the device answers, and says that it has none */
    SAMPLE_ABSENT,   /* the device does not have the register */
};

enum cell_state {
    CELL_UNREAD,
    CELL_READ,
    CELL_LAPSED,  /* read once, but no longer to be trusted */
    CELL_REFUSED, /* the device does not have it */
    CELL_SKIPPED, /* a gap that the polls no longer cross */
};

/* One polled address. */
struct cell {
    uint32_t key;
    uint16_t value;
    uint8_t rate;
    uint8_t state;
    usec_t read_at;
};

/* Cells in order of space and address. Neighbouring addresses are neighbouring cells. */
struct cache {
    struct cell *cells;
    size_t count;
    usec_t max_age[RATE_COUNT];
};

/* Spans are added in order. */
void cache_add(struct cache *cache, struct span span, enum rate rate);
/* The first cell of `span`, or NULL unless all of it is cached. */
struct cell *cache_find(const struct cache *cache, struct span span);
enum quality cell_quality(const struct cache *cache, const struct cell *cell, usec_t now);

struct point_value {
    const struct cell *source, *depends; /* NULL where nothing is polled */
    value_t value;
    enum quality quality;        /* of its registers */
    enum sample_quality verdict; /* what every way out goes by */
    bool has_value;
    bool refused;
    bool converted; /* at least once */
};

/* A value and its power of ten, as they were at one moment. */
struct pair {
    uint16_t raw[4];
    uint16_t power;
    bool known;
    usec_t read_at;
};

/* Read the fields freely after image_update(); change them through the functions below. */
struct image {
    const struct point *points;
    size_t point_count;
    struct point_value *values; /* by point */
    struct pair *pairs;         /* by point; NULL if none has a power of ten */
    struct cache cache;
    struct readings readings;
    bool low_word_first;
    bool offline;

    unsigned words;    /* the used part of the block */
    uint8_t *bytes;    /* as they go on the wire */
    uint8_t *quality;  /* by word */
    int16_t *point_at; /* by word; -1 is unassigned */
    enum quality worst;
    usec_t valid_until;  /* when image_update() next has work */
    uint64_t generation; /* counts the updates that had work */
    struct timer *watch; /* if set, it is armed whenever the image is invalidated */
};

/* Takes over the cache. The image must not move afterwards. */
void image_init(struct image *image, const struct point *points, size_t count, struct cache cache);
void image_release(struct image *image);

/* Keeps the cached part of a reply. True if that outdated other values, which need a new read. */
bool image_store(struct image *image, struct span span, const uint16_t *values, usec_t read_at);
/* `span` was read between two reads of the register `power` that both gave `word`. */
void image_store_pairs(struct image *image, struct span span, const uint16_t *values,
                       struct span power, uint16_t word, usec_t read_at);
/* A cell that was never read cannot lapse, and stays as it is. */
void image_mark(struct image *image, struct span span, enum cell_state state);
/* Going offline makes every value lapse until it has been read again. */
void image_set_offline(struct image *image, bool offline);
/* Call after changing `readings`, `low_word_first` or the cache's ages. */
void image_invalidate(struct image *image);
/* Converts what changed and decides what is stale. */
void image_update(struct image *image, usec_t now);

/* Both fail if they touch a value worse than `tolerated`. Unassigned words read 0. */
bool image_read_words(const struct image *image, unsigned offset, unsigned count,
                      enum quality tolerated, uint8_t *out);
bool image_read_bits(const struct image *image, unsigned offset, unsigned count,
                     enum quality tolerated, uint16_t *out);
/* Never fails: a readable point that has no good value gives the mark of its type. */
void image_read_marked(const struct image *image, unsigned offset, unsigned count, uint8_t *out);

/* NULL if the word is unassigned. */
const struct point *image_point_at(const struct image *image, unsigned offset);
const struct point_value *image_value(const struct image *image, const struct point *point);
/* The last known value as text; empty if there is none. */
void image_format(const struct image *image, const struct point *point, char *out, size_t size);
/* When its oldest register was read, or NEVER if it has none or one is unread. */
usec_t image_read_at(const struct image *image, const struct point *point);
