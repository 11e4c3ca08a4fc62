/*
 * Values and alarms may come in different reads, so the last values before an alarm is seen may
 * already show its effect. Values are therefore settled only once every alarm has been read since.
 */
#include "internal.h"

#include <mbgate/base/text.h>

#define NUMBER_SIZE 48

void values_before_fault_init(struct values_before_fault *before, const struct driver *driver)
{
    *before = (struct values_before_fault){0};
    before->point_count = display_leading_points(driver, before->points, HISTORY_VALUES_MAX);
}

static void take_pending(struct values_before_fault *before, const struct image *image)
{
    struct value_snapshot *snapshot = &before->pending;
    snapshot->newest = 0;
    for (size_t i = 0; i < before->point_count; i++) {
        const struct point *point = before->points[i];
        const struct point_value *value = image_value(image, point);
        bool good = value->verdict == SAMPLE_GOOD && point->type != TYPE_TEXT;
        bool same = snapshot->values[i].read_at && snapshot->values[i].read_at != NEVER &&
                    snapshot->values[i].value == value->value;
        snapshot->values[i].read_at = good ? image_read_at(image, point) : NEVER;
        if (snapshot->values[i].read_at == NEVER)
            continue;
        snapshot->newest = usec_max(snapshot->newest, snapshot->values[i].read_at);
        snapshot->values[i].value = value->value;
        if (!same)
            snapshot->values[i].decimals = display_decimals(image, point);
    }
    before->next_alarm = 0;
}

static bool is_awaited(const struct image *image, size_t index, usec_t since)
{
    const struct point *point = &image->points[index];
    const struct point_value *value = &image->values[index];
    return point->alarm && point->rate != RATE_IDENTITY && value->source && !value->refused &&
           (value->quality != QUALITY_GOOD || value->source->read_at < since);
}

/* False while an alarm is awaited. */
static bool settle(struct values_before_fault *before, const struct image *image)
{
    if (before->pending.newest <= before->settled.newest)
        return true;
    for (; before->next_alarm < image->point_count; before->next_alarm++)
        if (is_awaited(image, before->next_alarm, before->pending.newest))
            return false;
    before->settled = before->pending;
    return true;
}

void values_before_fault_advance(struct values_before_fault *before, const struct image *image)
{
    if (!settle(before, image))
        return;
    take_pending(before, image);
    settle(before, image);
}

void values_before_fault_record(const struct values_before_fault *before, struct history *history,
                                struct history_event event)
{
    const struct value_snapshot *snapshot = &before->settled;
    char exact[HISTORY_VALUES_MAX][NUMBER_SIZE];
    char shown[HISTORY_VALUES_MAX][NUMBER_SIZE];
    for (size_t i = 0; snapshot->newest && i < before->point_count; i++) {
        const struct point *point = before->points[i];
        if (snapshot->values[i].read_at == NEVER)
            continue;
        struct sample sample = sample_of_value(point, snapshot->values[i].value);
        const char *choice = sample_choice(&sample);
        text_copy(exact[i], NUMBER_SIZE, sample.text);
        display_number(&sample, snapshot->values[i].decimals, shown[i], NUMBER_SIZE);
        event.values[event.value_count++] = (struct history_value){
            .name = point->name,
            .units = point->units,
            .exact = exact[i],
            .shown = choice ? choice : shown[i],
            .wide = point->type == TYPE_U64 || point->type == TYPE_I64,
            .read_at = snapshot->values[i].read_at,
        };
    }
    history_add(history, &event);
}
