#include <mbgate/base/text.h>
#include <mbgate/model/points/display.h>

#include <float.h>
#include <math.h>
#include <stdio.h>

#define DECIMALS_MAX 12
/* A step of 0.125 is worth two more decimals than it takes to tell steps apart. */
#define EXTRA_DECIMALS 2
#define ENOUGH_QUANTITIES 3

static bool has_decimals(double number, int decimals)
{
    double shifted = number * pow(10, decimals);
    return fabs(shifted - round(shifted)) < 1e-6;
}

static int decimals_to_tell(double step)
{
    return (int)fmax(0, fmin(ceil(-log10(step) - 1e-6), DECIMALS_MAX + 1));
}

static int decimals_of_scale(const struct point *point)
{
    double step = (point->scale != 0 ? fabs(point->scale) : 1) * fmax(point->raw_step, 1);
    int fewest = decimals_to_tell(step);
    for (int decimals = fewest; decimals <= fewest + EXTRA_DECIMALS; decimals++)
        if (has_decimals(step, decimals) && has_decimals(point->bias, decimals))
            return decimals;
    return fewest;
}

/* A curve has no one step, so it is measured where the value lies. */
static int decimals_of_curve(const struct image *image, const struct point *point)
{
    const struct point_value *value = image_value(image, point);
    if (point->source.count > 1 || point->mask)
        return DECIMALS_EXACT;
    uint16_t word = value->source->value;
    double raw = point->raw == TYPE_I16 ? (int16_t)word : word;
    double here = point->decode(&image->readings, raw);
    /* A stale value may stem from other registers than those in the cache. */
    value_t again;
    if (!value_from_number(point->type, here, &again) || again != value->value)
        return DECIMALS_EXACT;
    double step = INFINITY;
    for (int side = -1; side <= 1; side += 2) {
        if (!value_from_number(point->raw, raw + side, &again))
            continue; /* a driver's hook expects only what its register can hold */
        double distance = fabs(point->decode(&image->readings, raw + side) - here);
        if (distance > 0)
            step = fmin(step, distance);
    }
    return isfinite(step) ? decimals_to_tell(step) : DECIMALS_EXACT;
}

int display_decimals(const struct image *image, const struct point *point)
{
    const struct point_value *value = image_value(image, point);
    if (!type_is_float(point->type) || type_is_float(point->raw) || !value->source ||
        !value->has_value)
        return DECIMALS_EXACT;
    if (point->decode)
        return decimals_of_curve(image, point);
    if (!point->power_of_ten)
        return decimals_of_scale(point);
    struct point fixed;
    bool known = value->verdict == SAMPLE_GOOD &&
                 point_at_power(point, image->pairs[point - image->points].power, &fixed);
    return known ? decimals_of_scale(&fixed) : DECIMALS_EXACT;
}

void display_number(const struct sample *sample, int decimals, char *out, size_t size)
{
    text_copy(out, size, sample->text);
    if (decimals == DECIMALS_EXACT || decimals > DECIMALS_MAX)
        return;
    enum type type = sample->point->type;
    double number = value_to_number(type, sample->value);
    double steps = fabs(number) * pow(10, decimals);
    /* Digits that the type cannot hold would be made up. */
    if (steps * (type == TYPE_F32 ? FLT_EPSILON : DBL_EPSILON) < 1)
        snprintf(out, size, "%.*f", decimals, steps < 0.5 ? 0 : number);
}

static bool is_quantity(const struct point *point)
{
    return point->units && point->units[0];
}

/* A block starts with what an operator watches. Quantities say more than modes and bits. */
size_t display_leading_points(const struct driver *driver, const struct point **points, size_t most)
{
    size_t quantities = 0;
    for (size_t i = 0; i < driver->point_count && quantities < ENOUGH_QUANTITIES; i++)
        quantities += is_quantity(&driver->points[i]);
    size_t count = 0;
    for (size_t i = 0; i < driver->point_count && count < most; i++) {
        const struct point *point = &driver->points[i];
        if (!point->command && !point->alarm &&
            (quantities < ENOUGH_QUANTITIES || is_quantity(point)))
            points[count++] = point;
    }
    return count;
}

const char *display_heading(const struct driver *driver, const struct point *point)
{
    const char *title = NULL;
    for (const struct heading *at = driver->headings; at && at->title; at++)
        if (at->offset <= point->offset)
            title = at->title;
    if (title)
        return point->offset < FIRST_ADDED_OFFSET ? title : "From the point list";
    if (point->alarm)
        return "Alarms";
    if (point->access != ACCESS_READ)
        return "Settings and commands";
    return is_quantity(point) ? "Measurements" : "Status and other values";
}
