#include "catalog.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/points/tag_pattern.h>

#include <math.h>
#include <stdlib.h>

void datum_assign(struct datum *to, const struct datum *from)
{
    char *text = from->text ? duplicate(from->text) : NULL;
    free(to->text);
    *to = *from;
    to->text = text;
}

void catalog_add(struct catalog *catalog, const struct tag *tag)
{
    if (catalog->count == catalog->capacity) {
        catalog->capacity = 2 * catalog->capacity + 64;
        catalog->tags = reallocate(catalog->tags, catalog->capacity, sizeof *catalog->tags);
    }
    struct tag *copy = &catalog->tags[catalog->count++];
    *copy = (struct tag){
        .name = duplicate(tag->name),
        .units = duplicate(tag->units ? tag->units : ""),
        .description = duplicate(tag->description ? tag->description : ""),
        .type = tag->type,
        .is_presence = tag->is_presence,
    };
    datum_assign(&copy->newest, &tag->newest);
}

static double deadband_of(const struct tag *tag, const struct mqtt_settings *settings)
{
    if (tag->type == TYPE_BOOL || tag->type == TYPE_TEXT)
        return 0;
    for (size_t i = 0; i < settings->deadband_count; i++)
        if (tag_matches(settings->deadbands[i].pattern, tag->name))
            return settings->deadbands[i].band;
    return 0;
}

static bool starts_group(const struct catalog *catalog, const struct tag *tag)
{
    size_t length = strcspn(tag->name, ".");
    return tag == catalog->tags || strcspn(tag[-1].name, ".") != length ||
           strncmp(tag[-1].name, tag->name, length) != 0;
}

static bool join_group(struct catalog *catalog, struct tag *tag)
{
    size_t length = strcspn(tag->name, ".");
    if (length >= NAME_SIZE || tag->is_presence != (tag->name[length] == '\0'))
        return false;
    if (starts_group(catalog, tag)) {
        struct group *group = &catalog->groups[catalog->group_count++];
        text_copy(group->name, length + 1, tag->name);
        group->tags = tag;
    }
    tag->group = &catalog->groups[catalog->group_count - 1];
    if (tag->group->presence)
        return false;
    if (tag->is_presence)
        tag->group->presence = tag;
    else
        tag->group->count++;
    return true;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp((*(struct tag *const *)a)->name, (*(struct tag *const *)b)->name);
}

bool catalog_finish(struct catalog *catalog, const struct mqtt_settings *settings)
{
    size_t groups = 0;
    for (size_t i = 0; i < catalog->count; i++)
        groups += starts_group(catalog, &catalog->tags[i]);
    catalog->groups = allocate(groups, sizeof *catalog->groups);
    catalog->by_name = allocate(catalog->count, sizeof(struct tag *));
    for (size_t i = 0; i < catalog->count; i++) {
        struct tag *tag = &catalog->tags[i];
        if (!join_group(catalog, tag))
            return false;
        tag->deadband = deadband_of(tag, settings);
        catalog->by_name[i] = tag;
    }
    qsort(catalog->by_name, catalog->count, sizeof(struct tag *), compare_names);
    return true;
}

void catalog_release(struct catalog *catalog)
{
    for (size_t i = 0; i < catalog->count; i++) {
        struct tag *tag = &catalog->tags[i];
        free(tag->name);
        free(tag->units);
        free(tag->description);
        free(tag->newest.text);
        free(tag->shown.text);
    }
    free(catalog->tags);
    free(catalog->groups);
    free(catalog->by_name);
    *catalog = (struct catalog){0};
}

static bool are_alike(const struct tag *a, const struct tag *b)
{
    return strcmp(a->name, b->name) == 0 && a->type == b->type && strcmp(a->units, b->units) == 0;
}

bool catalog_equal(const struct catalog *a, const struct catalog *b)
{
    bool equal = a->count == b->count;
    for (size_t i = 0; equal && i < a->count; i++)
        equal = are_alike(&a->tags[i], &b->tags[i]) &&
                strcmp(a->tags[i].description, b->tags[i].description) == 0;
    return equal;
}

struct tag *catalog_find_like(const struct catalog *catalog, const struct tag *like)
{
    if (catalog->count == 0)
        return NULL;
    struct tag **found =
        bsearch(&like, catalog->by_name, catalog->count, sizeof(struct tag *), compare_names);
    return found && are_alike(*found, like) ? *found : NULL;
}

const char *tag_point(const struct tag *tag)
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

bool tag_has_moved(const struct tag *tag, const struct datum *datum)
{
    const struct datum *newest = &tag->newest;
    if (datum->quality != newest->quality || datum->quality != SAMPLE_GOOD)
        return datum->quality != newest->quality;
    if (tag->type == TYPE_TEXT)
        return strcmp(datum->text, newest->text) != 0;
    /* As floats, 23.5 and 23.4 lie a little less than 0.1 apart. */
    double rounding =
        type_is_float(tag->type) ? 2e-7 * fabs(value_to_number(tag->type, datum->value)) : 0;
    return datum->value != newest->value && distance(tag->type, datum->value, newest->value) >=
                                                tag->deadband - fmin(rounding, tag->deadband / 10);
}

bool type_from_name(const char *name, enum type *type)
{
    static const enum type types[] = {TYPE_U16, TYPE_I16, TYPE_U32, TYPE_I32,  TYPE_U64,
                                      TYPE_I64, TYPE_F32, TYPE_F64, TYPE_BOOL, TYPE_TEXT};
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        *type = types[i];
        if (strcmp(name, type_name(*type)) == 0)
            return true;
    }
    return false;
}
