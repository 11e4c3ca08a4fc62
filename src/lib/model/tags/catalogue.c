/*
 * Names are not stored: a tag is found by its group's prefix, and then by its point's name. So the
 * catalogue grows with the devices and their point lists, not with the product of the two.
 */
#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/tags/catalogue.h>

#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define GATEWAY "gateway"

/* Groups with the same points share one. */
struct point_order {
    struct point_order *next;
    const struct point *points;
    size_t count;
    uint16_t indexes[];
};

static const struct point *points_of(const struct tag_group *group)
{
    if (group->kind == TAG_OF_DEVICE)
        return group->device->driver ? group->device->driver->points : NULL;
    return group->kind == TAG_OF_STATUS ? device_status_points : gateway_points;
}

const struct point *point_of_tag(struct tag_ref tag)
{
    return &points_of(tag.group)[tag.index];
}

static int compare_points(const void *a, const void *b, void *order)
{
    const struct point *points = ((const struct point_order *)order)->points;
    return strcmp(points[*(const uint16_t *)a].name, points[*(const uint16_t *)b].name);
}

static const uint16_t *order_by_name(struct catalogue *catalogue, const struct tag_group *group)
{
    const struct point *points = points_of(group);
    struct point_order *order = catalogue->orders;
    while (order && (order->points != points || order->count != group->count))
        order = order->next;
    if (order)
        return order->indexes;
    order = allocate(1, sizeof *order + group->count * sizeof *order->indexes);
    *order = (struct point_order){catalogue->orders, points, group->count};
    catalogue->orders = order;
    for (size_t i = 0; i < group->count; i++)
        order->indexes[i] = (uint16_t)i;
    qsort_r(order->indexes, group->count, sizeof *order->indexes, compare_points, order);
    return order->indexes;
}

static size_t count_below(const struct point *points, unsigned end)
{
    size_t count = 0;
    while (points[count].name && points[count].offset < end)
        count++;
    return count;
}

static void add_table(struct catalogue *catalogue, const struct settings *settings, unsigned unit)
{
    struct tag_group *group = &catalogue->groups[catalogue->group_count++];
    *group = (struct tag_group){TAG_OF_GATEWAY, GATEWAY ".", .unit = unit};
    if (unit != settings->unit)
        text_append(group->prefix, sizeof group->prefix, "table%u_", unit);

    /* A device named "failsafe" owns gateway.failsafe_state, so the failsafe gets no tags. */
    char rival[sizeof group->prefix + 8];
    snprintf(rival, sizeof rival, "%sfailsafe", group->prefix + sizeof GATEWAY);
    unsigned end = BLOCK_WORDS;
    for (size_t i = 0; i < settings->device_count; i++)
        if (strcmp(settings->devices[i].name, rival) == 0)
            end = FAILSAFE_STATE_ADDRESS;
    group->count = count_below(gateway_points, end);
}

static const struct tag_group *add_device(struct catalogue *catalogue,
                                          const struct device_settings *device, enum tag_kind kind)
{
    struct tag_group *group = &catalogue->groups[catalogue->group_count++];
    *group = (struct tag_group){kind, .device = device, .unit = device->table};
    if (kind == TAG_OF_STATUS) {
        snprintf(group->prefix, sizeof group->prefix, GATEWAY ".%s_", device->name);
        group->base = device->block * STATUS_WORDS_PER_BLOCK;
        group->count = count_below(device_status_points, STATUS_WORDS_PER_BLOCK);
    } else {
        snprintf(group->prefix, sizeof group->prefix, "%s.", device->name);
        group->base = device->block * BLOCK_WORDS;
        group->count = device->driver ? device->driver->point_count : 0;
    }
    return group;
}

static int compare_groups(const void *first, const void *second)
{
    const struct tag_group *a = *(const struct tag_group *const *)first;
    const struct tag_group *b = *(const struct tag_group *const *)second;
    int order = strcmp(a->prefix, b->prefix);
    return order ? order : (int)a->kind - (int)b->kind;
}

struct catalogue *catalogue_create(const struct settings *settings)
{
    struct catalogue *catalogue = allocate(1, sizeof *catalogue);
    size_t most = 1 + 3 * settings->device_count;
    catalogue->groups = allocate(most, sizeof *catalogue->groups);
    catalogue->by_prefix = allocate(most, sizeof(struct tag_group *));
    catalogue->status_groups = allocate(settings->device_count, sizeof(struct tag_group *));

    bool has_table[UNIT_COUNT] = {0};
    has_table[settings->unit] = true;
    add_table(catalogue, settings, settings->unit);
    for (size_t i = 0; i < settings->device_count; i++) {
        const struct device_settings *device = &settings->devices[i];
        if (!has_table[device->table])
            add_table(catalogue, settings, device->table);
        has_table[device->table] = true;
        catalogue->status_groups[i] = add_device(catalogue, device, TAG_OF_STATUS);
    }
    catalogue->first_device_group = catalogue->group_count;
    for (size_t i = 0; i < settings->device_count; i++)
        add_device(catalogue, &settings->devices[i], TAG_OF_DEVICE);

    for (size_t i = 0; i < catalogue->group_count; i++) {
        catalogue->groups[i].by_name = order_by_name(catalogue, &catalogue->groups[i]);
        catalogue->by_prefix[i] = &catalogue->groups[i];
    }
    qsort(catalogue->by_prefix, catalogue->group_count, sizeof(struct tag_group *), compare_groups);
    return catalogue;
}

void catalogue_destroy(struct catalogue *catalogue)
{
    if (!catalogue)
        return;
    for (struct point_order *order = catalogue->orders, *next; order; order = next) {
        next = order->next;
        free(order);
    }
    free(catalogue->groups);
    free(catalogue->by_prefix);
    free(catalogue->status_groups);
    free(catalogue);
}

const struct tag_group *catalogue_group_of(const struct device_settings *device, enum tag_kind kind)
{
    const struct catalogue *catalogue = device->owner->catalogue;
    size_t index = device_index(device);
    return kind == TAG_OF_STATUS ? catalogue->status_groups[index]
                                 : &catalogue->groups[catalogue->first_device_group + index];
}

static const struct tag_group *find_group(const struct catalogue *catalogue,
                                          const struct tag_group *like)
{
    const struct tag_group **found = bsearch(&like, catalogue->by_prefix, catalogue->group_count,
                                             sizeof(struct tag_group *), compare_groups);
    return found ? *found : NULL;
}

const struct device_settings *settings_find_device(const struct settings *settings,
                                                   const char *name)
{
    struct tag_group like = {TAG_OF_DEVICE};
    snprintf(like.prefix, sizeof like.prefix, "%s.", name);
    const struct tag_group *group = find_group(settings->catalogue, &like);
    return group ? group->device : NULL;
}

static bool find_point(const struct tag_group *group, const char *name, struct tag_ref *tag)
{
    for (size_t low = 0, high = group->count; low < high;) {
        size_t middle = (low + high) / 2;
        *tag = (struct tag_ref){group, group->by_name[middle]};
        int order = strcmp(name, point_of_tag(*tag)->name);
        if (order == 0)
            return true;
        if (order < 0)
            high = middle;
        else
            low = middle + 1;
    }
    return false;
}

bool catalogue_find(const struct catalogue *catalogue, const char *name, struct tag_ref *tag)
{
    /* A prefix ends with '.' or '_', but so may any part of a name. Try each such place. */
    struct tag_group like = {0};
    for (size_t i = 0; name[i] && i + 1 < sizeof like.prefix; i++) {
        like.prefix[i] = name[i];
        if (name[i] != '.' && name[i] != '_')
            continue;
        for (like.kind = TAG_OF_GATEWAY; like.kind <= TAG_OF_DEVICE; like.kind++) {
            const struct tag_group *group = find_group(catalogue, &like);
            if (group && find_point(group, name + i + 1, tag))
                return true;
        }
    }
    *tag = (struct tag_ref){0};
    return false;
}

/* Whether `candidate` is the nearest so far. The search does not keep the text. */
static bool is_nearer(struct nearest *search, const char *candidate)
{
    nearest_offer(search, candidate);
    bool nearer = search->best == candidate;
    search->best = "";
    return nearer;
}

bool catalogue_suggest(const struct catalogue *catalogue, const char *name, char *nearest)
{
    /* First the part before the dot, so that only one device's points need to be compared. */
    char owner_name[NAME_SIZE + 1];
    size_t length = strcspn(name, ".");
    text_copy(owner_name, length < NAME_SIZE ? length + 1 : sizeof owner_name, name);
    struct nearest owner = {.word = owner_name};
    const struct tag_group *own_end = &catalogue->groups[catalogue->first_device_group];
    const struct tag_group *first = catalogue->groups, *end = own_end;
    for (size_t i = catalogue->first_device_group; i < catalogue->group_count; i++)
        if (catalogue->groups[i].count && is_nearer(&owner, catalogue->groups[i].device->name))
            end = (first = &catalogue->groups[i]) + 1;
    struct nearest gateway = {.word = owner_name};
    nearest_offer(&gateway, GATEWAY);
    if (!owner.best || (nearest_is_close(&gateway) && gateway.distance < owner.distance)) {
        owner = gateway;
        first = catalogue->groups;
        end = own_end;
    }

    struct nearest rest = {.word = name + length + (name[length] == '.')};
    nearest[0] = '\0';
    for (struct tag_ref tag = {first}; tag.group < end; tag.group++) {
        for (tag.index = 0; tag.index < tag.group->count; tag.index++) {
            char candidate[TAG_SIZE];
            tag_name(tag, candidate);
            if (is_nearer(&rest, strchr(candidate, '.') + 1))
                text_copy(nearest, TAG_SIZE, candidate);
        }
    }
    return nearest_is_close(&owner) && nearest_is_close(&rest);
}

bool catalogue_require(const struct catalogue *catalogue, const char *name, struct tag_ref *tag,
                       char *problem, size_t size)
{
    if (catalogue_find(catalogue, name, tag))
        return true;
    char nearest[TAG_SIZE];
    catalogue_suggest(catalogue, name, nearest);
    snprintf(problem, size, "there is no tag \"%.100s\"; the nearest is %s", name, nearest);
    return false;
}

void tag_name(struct tag_ref tag, char *name)
{
    size_t length = (size_t)(stpcpy(name, tag.group->prefix) - name);
    text_copy(name + length, TAG_SIZE - length, point_of_tag(tag)->name);
}

unsigned tag_address(struct tag_ref tag)
{
    return tag.group->base + point_of_tag(tag)->offset;
}

const char *tag_access(struct tag_ref tag)
{
    const struct point *point = point_of_tag(tag);
    if (!point_writable_in_table(point) ||
        (tag.group->kind == TAG_OF_DEVICE && !tag.group->device->writable[tag.index]))
        return "r";
    return point->access == ACCESS_WRITE ? "w" : "rw";
}

bool tag_range(struct tag_ref tag, struct range *range)
{
    const struct point *point = point_of_tag(tag);
    const struct range *limit =
        tag.group->kind == TAG_OF_DEVICE ? settings_limit(tag.group->device, point) : NULL;
    *range = limit ? *limit : (struct range){point->min, point->type == TYPE_BOOL ? 1 : point->max};
    for (const struct choice *choice = point->choices; !limit && choice && choice->name; choice++) {
        range->min = choice == point->choices ? choice->value : fmin(range->min, choice->value);
        range->max = choice == point->choices ? choice->value : fmax(range->max, choice->value);
    }
    return limit || range->min != 0 || range->max != 0;
}

bool tag_matches(const char *pattern, const char *name)
{
    size_t length = strlen(pattern);
    return (length == strcspn(name, ".") && strncmp(pattern, name, length) == 0) ||
           fnmatch(pattern, name, 0) == 0;
}

bool pattern_selects(const char *pattern, struct tag_ref tag, enum tag_use use)
{
    const struct point *point = point_of_tag(tag);
    if (use != USE_ANY && (point->command || point->access == ACCESS_WRITE))
        return false;
    if (use == USE_TELEMETRY && point->restless && !strstr(pattern, point->name) &&
        strncmp(pattern, GATEWAY, strlen(GATEWAY)) != 0)
        return false;
    char name[TAG_SIZE];
    tag_name(tag, name);
    return tag_matches(pattern, name);
}

bool pattern_selects_any(const char *pattern, const struct catalogue *catalogue, enum tag_use use)
{
    size_t literal = strcspn(pattern, "*?[\\");
    for (size_t i = 0; i < catalogue->group_count; i++) {
        struct tag_ref tag = {&catalogue->groups[i]};
        /* Most patterns begin with a device's name, which rules out the other groups at once. */
        if (strncmp(pattern, tag.group->prefix, strnlen(tag.group->prefix, literal)) != 0)
            continue;
        for (; tag.index < tag.group->count; tag.index++)
            if (pattern_selects(pattern, tag, use))
                return true;
    }
    return false;
}
