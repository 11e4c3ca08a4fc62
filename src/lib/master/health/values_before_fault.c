/*
 * Values and alarms may come in different reads, so the last values before an alarm is seen may
 * already show its effect. Values are therefore settled only once every alarm has been read since.
 */
#include "values_before_fault.h"

#include <mbgate/base/text.h>

#define NUMBER_SIZE 48

void prelude_init(struct prelude *prelude, const struct driver *driver)
{
    *prelude = (struct prelude){0};
    prelude->point_count = display_leading_points(driver, prelude->points, HISTORY_VALUES_MAX);
}

static void take_pending(struct prelude *prelude, const struct image *image)
{
    struct moment *moment = &prelude->pending;
    moment->newest = 0;
    for (size_t i = 0; i < prelude->point_count; i++) {
        const struct point *point = prelude->points[i];
        const struct point_value *value = image_value(image, point);
        bool good = value->verdict == SAMPLE_GOOD && point->type != TYPE_TEXT;
        bool same = moment->values[i].read_at && moment->values[i].read_at != NEVER &&
                    moment->values[i].value == value->value;
        moment->values[i].read_at = good ? image_read_at(image, point) : NEVER;
        if (moment->values[i].read_at == NEVER)
            continue;
        moment->newest = usec_max(moment->newest, moment->values[i].read_at);
        moment->values[i].value = value->value;
        if (!same)
            moment->values[i].decimals = display_decimals(image, point);
    }
    prelude->next_alarm = 0;
}

static bool is_awaited(const struct image *image, size_t index, usec_t since)
{
    const struct point *point = &image->points[index];
    const struct point_value *value = &image->values[index];
    return point->alarm && point->rate != RATE_IDENTITY && value->source && !value->refused &&
           (value->quality != QUALITY_GOOD || value->source->read_at < since);
}

/* False while an alarm is awaited. */
static bool settle(struct prelude *prelude, const struct image *image)
{
    if (prelude->pending.newest <= prelude->settled.newest)
        return true;
    for (; prelude->next_alarm < image->point_count; prelude->next_alarm++)
        if (is_awaited(image, prelude->next_alarm, prelude->pending.newest))
            return false;
    prelude->settled = prelude->pending;
    return true;
}

void prelude_advance(struct prelude *prelude, const struct image *image)
{
    if (!settle(prelude, image))
        return;
    take_pending(prelude, image);
    settle(prelude, image);
}

void prelude_record(const struct prelude *prelude, struct history *history,
                    struct history_event event)
{
    const struct moment *moment = &prelude->settled;
    char exact[HISTORY_VALUES_MAX][NUMBER_SIZE];
    char shown[HISTORY_VALUES_MAX][NUMBER_SIZE];
    for (size_t i = 0; moment->newest && i < prelude->point_count; i++) {
        const struct point *point = prelude->points[i];
        if (moment->values[i].read_at == NEVER)
            continue;
        struct sample sample = sample_of_value(point, moment->values[i].value);
        const char *choice = sample_choice(&sample);
        text_copy(exact[i], NUMBER_SIZE, sample.text);
        display_number(&sample, moment->values[i].decimals, shown[i], NUMBER_SIZE);
        event.values[event.value_count++] = (struct history_value){
            .name = point->name,
            .units = point->units,
            .exact = exact[i],
            .shown = choice ? choice : shown[i],
            .wide = point->type == TYPE_U64 || point->type == TYPE_I64,
            .read_at = moment->values[i].read_at,
        };
    }
    history_add(history, &event);
}
