/*
 * Named choices, alarm levels and poll rates. Lists have columns of these names that mean other
 * things, so a cell that does not fit is an error only once the user has mapped its column.
 */
#include "loader.h"

#include <mbgate/base/memory.h>

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define CHOICES_MAX 64
#define CHOICE_NAME_MAX 63

static void leave_out(const struct sheet *sheet, unsigned column, const char *why)
{
    if (sheet_is_mapped(sheet, column))
        sheet_refuse_cell(sheet, column, "will not do: %s", why);
    else
        sheet_doubt(sheet, column, sheet_key(sheet, column), "is not applied: %s", why);
}

static char *trim(char *text)
{
    text += *text == ' ';
    size_t length = strlen(text);
    if (length && text[length - 1] == ' ')
        text[length - 1] = '\0';
    return text;
}

static bool parse_code(const char *text, int *code)
{
    char *end;
    long long number = strtoll(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);
    *code = (int)number;
    return end != text && !*end && number >= INT_MIN && number <= INT_MAX;
}

/* "0=off|1=heat". NULL if it is not like that. */
static struct choice *parse_choices(const char *text)
{
    struct choice *choices = allocate(1, (CHOICES_MAX + 1) * sizeof *choices + strlen(text) + 1);
    char *rest = memcpy(choices + CHOICES_MAX + 1, text, strlen(text) + 1);
    for (struct choice *choice = choices; rest; choice++) {
        char *name = strsep(&rest, "|");
        char *code = strsep(&name, "=");
        choice->name = name ? trim(name) : "";
        if (choice == choices + CHOICES_MAX || !parse_code(trim(code), &choice->value) ||
            !choice->name[0] || strlen(choice->name) > CHOICE_NAME_MAX ||
            strchr(choice->name, '=')) {
            free(choices);
            return NULL;
        }
    }
    return choices;
}

/* A write may give a choice by name or by number, and must mean only one. */
static bool could_be_confused(const struct point *point, const struct choice *a,
                              const struct choice *b)
{
    int code;
    return a->value == b->value ||
           (point->access != ACCESS_READ && (strcasecmp(a->name, b->name) == 0 ||
                                             (parse_code(a->name, &code) && code == b->value)));
}

static bool can_hold(const struct entry *entry, int code)
{
    struct point point = entry->point;
    uint16_t raw[4];
    value_t value;
    point.no_values = entry->no_values;
    return value_from_number(point.type, code, &value) && point_accepts(&point, value) &&
           point_encode(&point, NULL, value, raw);
}

static const char *objection_to_choices(const struct sheet *sheet, const struct entry *entry,
                                        const struct choice *choices)
{
    const struct point *point = &entry->point;
    if (!choices)
        return "write up to 64 choices like 0=off|1=heat, with names of up to 63 bytes";
    if (point->type == TYPE_TEXT || type_words(point->raw) > 2 || is_scaled(point))
        return "only an unscaled number of up to 32 bits has choices";
    size_t count = 0;
    for (const struct choice *choice = choices; choice->name; choice++, count++) {
        if (!can_hold(entry, choice->value))
            return "a choice lies outside the row's type, or its min and max";
        for (const struct choice *other = choices; other->name; other++)
            if (other != choice && could_be_confused(point, choice, other))
                return "two choices could be taken for each other";
    }
    /* "0=off" beside a range of 0 to 100 names one value; it does not forbid the others. */
    if (point->access != ACCESS_READ && point_has_range(point) &&
        floor(point->max) - ceil(point->min) >= (double)count &&
        !sheet_is_mapped(sheet, COLUMN_CHOICES))
        return "it would forbid writes that min and max allow, so empty those";
    return NULL;
}

static void read_choices(const struct sheet *sheet, struct entry *entry)
{
    const char *text = sheet_cell(sheet, COLUMN_CHOICES);
    if (!text[0])
        return;
    struct choice *choices = parse_choices(text);
    const char *objection = objection_to_choices(sheet, entry, choices);
    if (objection) {
        leave_out(sheet, COLUMN_CHOICES, objection);
        free(choices);
    } else {
        entry->point.choices = entry->choices = choices;
    }
}

static void read_alarm(const struct loader *loader, struct point *point)
{
    const char *text = sheet_cell(loader->sheet, COLUMN_ALARM);
    if (!text[0] || text_among(text, "none no false"))
        return;
    if (!text_among(text, "warning fault"))
        leave_out(loader->sheet, COLUMN_ALARM, "write warning or fault");
    else if (type_is_float(point->type) || point->type == TYPE_TEXT ||
             type_words(point->type) > 2 || !point_is_polled(point))
        leave_out(
            loader->sheet, COLUMN_ALARM,
            "an alarm is a bit or a code that is read, without scale, units or no-value code");
    else
        point->alarm = text_among(text, "fault") ? ALARM_FAULT : ALARM_WARNING;
}

static void read_rate(const struct sheet *sheet, struct point *point)
{
    const char *text = sheet_cell(sheet, COLUMN_RATE);
    if (!text[0] || text_among(text, "fast"))
        return;
    if (text_among(text, "slow"))
        point->rate = RATE_SLOW;
    else if (!text_among(text, "once"))
        leave_out(sheet, COLUMN_RATE, "write fast, slow or once");
    else if (point->alarm || point->power_of_ten)
        leave_out(sheet, COLUMN_RATE, "an alarm or a value with a scale register must be polled");
    else
        point->rate = RATE_IDENTITY;
}

void read_behaviour(const struct loader *loader, struct entry *entry)
{
    read_choices(loader->sheet, entry);
    read_alarm(loader, &entry->point);
    read_rate(loader->sheet, &entry->point);
}

/* With nothing read again, a device could die unnoticed behind values that stay good. */
void keep_polling(const struct loader *loader)
{
    struct entry *first = NULL;
    for (struct entry *entry = loader->entries; entry < loader->entries + loader->count; entry++) {
        if (!point_is_polled(&entry->point))
            continue;
        if (entry->point.rate != RATE_IDENTITY)
            return;
        first = first ? first : entry;
    }
    if (!first || loader->options->base)
        return;
    first->point.rate = RATE_SLOW;
    sheet_say(loader->sheet, ABOUT(COLUMN_RATE, SAY_NOTE, .row = first->row),
              "this point is read at the slow rate, to tell whether the device still answers");
}
