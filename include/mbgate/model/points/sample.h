/* One point's value and quality at one moment, with its exact text, for every way out. */
#pragma once

#include <mbgate/model/points/image.h>

struct sample {
    const struct point *point;
    enum sample_quality quality;
    value_t value;
    char text[VALUE_TEXT_MAX]; /* exact; the last known if stale, and empty if there is none */
    usec_t age;                /* NEVER if it does not come from a read */
    const struct cell *raw;    /* NULL unless fresh */
};

struct sample sample_of_point(const struct image *image, const struct point *point, usec_t now);
/* For a value that the gateway itself holds. */
struct sample sample_of_value(const struct point *point, value_t value);
/* As the API spells it. */
const char *sample_quality_name(enum sample_quality quality);
/* The name of its choice, "on" or "off", or NULL. */
const char *sample_choice(const struct sample *sample);
