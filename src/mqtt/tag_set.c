#include "tag_set.h"

#include <mbgate/base/memory.h>
#include <mbgate/model/tags/catalogue.h>

#include <math.h>
#include <stdlib.h>

void reading_assign(struct reading *to, const struct reading *from)
{
    char *text = from->text ? duplicate(from->text) : NULL;
    free(to->text);
    *to = *from;
    to->text = text;
}

void tag_set_add(struct tag_set *set, const struct mqtt_tag *tag)
{
    if (set->count == set->capacity) {
        set->capacity = 2 * set->capacity + 64;
        set->tags = reallocate(set->tags, set->capacity, sizeof *set->tags);
    }
    struct mqtt_tag *copy = &set->tags[set->count++];
    *copy = (struct mqtt_tag){
        .name = duplicate(tag->name),
        .units = duplicate(tag->units ? tag->units : ""),
        .description = duplicate(tag->description ? tag->description : ""),
        .type = tag->type,
        .is_presence = tag->is_presence,
    };
    reading_assign(&copy->newest, &tag->newest);
}

static double deadband_of(const struct mqtt_tag *tag, const struct mqtt_settings *settings)
{
    if (tag->type == TYPE_BOOL || tag->type == TYPE_TEXT)
        return 0;
    for (size_t i = 0; i < settings->deadband_count; i++)
        if (tag_matches(settings->deadbands[i].pattern, tag->name))
            return settings->deadbands[i].band;
    return 0;
}

static bool join_device(struct tag_set *set, struct mqtt_tag *tag)
{
    size_t length = strcspn(tag->name, ".");
    if (tag->is_presence != (tag->name[length] == '\0'))
        return false;
    if (tag == set->tags || strcspn(tag[-1].name, ".") != length ||
        strncmp(tag[-1].name, tag->name, length) != 0)
        set->devices[set->device_count++].tags = tag;
    tag->device = &set->devices[set->device_count - 1];
    if (tag->device->presence)
        return false;
    if (tag->is_presence)
        tag->device->presence = tag;
    else
        tag->device->count++;
    return true;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp((*(struct mqtt_tag *const *)a)->name, (*(struct mqtt_tag *const *)b)->name);
}

bool tag_set_finish(struct tag_set *set, const struct mqtt_settings *settings)
{
    set->devices = allocate(set->count, sizeof *set->devices);
    set->by_name = allocate(set->count, sizeof(struct mqtt_tag *));
    for (size_t i = 0; i < set->count; i++) {
        struct mqtt_tag *tag = &set->tags[i];
        if (!join_device(set, tag))
            return false;
        tag->deadband = deadband_of(tag, settings);
        tag->current.tag = tag;
        reading_assign(&tag->current.reading, &tag->newest);
        set->by_name[i] = tag;
    }
    qsort(set->by_name, set->count, sizeof(struct mqtt_tag *), compare_names);
    return true;
}

void tag_set_release(struct tag_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        struct mqtt_tag *tag = &set->tags[i];
        free(tag->name);
        free(tag->units);
        free(tag->description);
        free(tag->newest.text);
        free(tag->current.reading.text);
    }
    free(set->tags);
    free(set->devices);
    free(set->by_name);
    *set = (struct tag_set){0};
}

bool tag_set_equal(const struct tag_set *a, const struct tag_set *b)
{
    bool equal = a->count == b->count;
    for (size_t i = 0; equal && i < a->count; i++)
        equal = strcmp(a->tags[i].name, b->tags[i].name) == 0 &&
                a->tags[i].type == b->tags[i].type &&
                strcmp(a->tags[i].units, b->tags[i].units) == 0 &&
                strcmp(a->tags[i].description, b->tags[i].description) == 0;
    return equal;
}

struct mqtt_tag *tag_set_find(const struct tag_set *set, const struct mqtt_tag *like)
{
    if (set->count == 0)
        return NULL;
    struct mqtt_tag **found =
        bsearch(&like, set->by_name, set->count, sizeof(struct mqtt_tag *), compare_names);
    return found && (*found)->type == like->type ? *found : NULL;
}

void tag_set_republish(struct tag_set *set, struct mqtt_tag *tag)
{
    tag->unpublished = true;
    set->turns_left = set->count;
}

size_t tag_set_next_unpublished(struct tag_set *set)
{
    for (; set->turns_left > 0; set->turns_left--, set->next_turn++) {
        set->next_turn %= set->count;
        if (set->tags[set->next_turn].unpublished)
            return set->next_turn;
    }
    return set->count;
}

const char *tag_point(const struct mqtt_tag *tag)
{
    const char *dot = strchr(tag->name, '.');
    return dot ? dot + 1 : "";
}

/* Between 64-bit integers it is taken before the conversion, which would round them. */
static double distance(enum type type, value_t a, value_t b)
{
    if (type != TYPE_U64 && type != TYPE_I64)
        return fabs(value_to_number(type, a) - value_to_number(type, b));
    bool a_is_less = type == TYPE_U64 ? a < b : (int64_t)a < (int64_t)b;
    return (double)(a_is_less ? b - a : a - b);
}

bool tag_has_moved(const struct mqtt_tag *tag, const struct reading *reading)
{
    const struct reading *newest = &tag->newest;
    if (reading->quality != newest->quality || reading->quality != SAMPLE_GOOD)
        return reading->quality != newest->quality;
    if (tag->type == TYPE_TEXT)
        return strcmp(reading->text, newest->text) != 0;
    /* As floats, 23.5 and 23.4 lie a little less than 0.1 apart. */
    double rounding =
        type_is_float(tag->type) ? 2e-7 * fabs(value_to_number(tag->type, reading->value)) : 0;
    return reading->value != newest->value &&
           distance(tag->type, reading->value, newest->value) >=
               tag->deadband - fmin(rounding, tag->deadband / 10);
}

bool type_from_name(const char *name, enum type *type)
{
    for (*type = 0; *type <= TYPE_TEXT; ++*type)
        if (strcmp(name, type_name(*type)) == 0)
            return true;
    return false;
}
