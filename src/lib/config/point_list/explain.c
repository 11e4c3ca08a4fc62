/* How each row was understood, in words to hold against the manual. */
#include "loader.h"

#include <math.h>
#include <string.h>

#define EXAMPLE_POWER (-1)

static void describe_form(FILE *out, const struct point *point)
{
    static const char *const orders[2][2] = {{"ABCD (high word first)", "BADC (bytes swapped)"},
                                             {"CDAB (low word first)", "DCBA (low byte first)"}};
    unsigned words = point->source.count;
    if (point->type == TYPE_BOOL)
        fputs(point->mask || space_has_bits(point->source.space) ? "bit"
                                                                 : "bool in a whole register",
              out);
    else if (point->type == TYPE_TEXT)
        fprintf(out, "%s in %u register%s", point->hex ? "hex" : "text", words,
                words == 1 ? "" : "s");
    else if (point->field)
        fprintf(out, "%c%d", type_name(point->raw)[0], __builtin_popcount(point->mask));
    else if (point->bcd)
        fprintf(out, "bcd%u", 16 * words);
    else
        fputs(type_name(point->raw), out);
    if (words > 1 && point->type != TYPE_TEXT)
        fprintf(out, ", %s", orders[point->swap_words][point->swap_bytes]);
    else if (!point->mask && !space_has_bits(point->source.space))
        fputs(point->swap_bytes ? ", BA (bytes swapped)" : ", AB", out);
    else if (point->swap_bytes)
        fputs(", counted with the bytes swapped", out);
}

static void describe_arithmetic(FILE *out, const struct point *point)
{
    fputs(point->type == TYPE_BOOL ? "1 unless raw is 0" : "raw", out);
    if (point->scale != 1)
        fprintf(out, " * %.10g", point->scale);
    if (point->power_of_ten)
        fprintf(out, " * 10^[%s:%u]", space_name(point->depends.space), point->depends.address);
    if (point->bias != 0)
        fprintf(out, " %c %.10g", point->bias < 0 ? '-' : '+', fabs(point->bias));
    for (size_t i = 0; i < point->no_value_count; i++)
        fprintf(out, "%s0x%llX", i ? ", " : "; no value at ",
                (unsigned long long)point->no_values[i]);
}

/* Registers whose bytes all differ, so that a wrong order would show. */
static void make_example(const struct point *point, uint16_t *raw)
{
    static const uint16_t letters[] = {0x4142, 0x4344};
    value_t pattern = point->source.count > 1 ? 0x12345678 : 0x1234;
    if (type_is_float(point->raw))
        value_from_number(point->raw, 1234.56, &pattern);
    if (point->type == TYPE_BOOL)
        pattern = point->mask ? point->mask : 1;
    if (point->choices && point->type != TYPE_BOOL && !point->bcd) {
        value_from_number(point->raw, point->choices->value, &pattern);
        pattern <<= point->mask ? __builtin_ctz(point->mask) : 0;
    }
    if (point->type == TYPE_TEXT)
        memcpy(raw, letters, sizeof letters);
    else
        value_to_words(pattern, point->source.count, point->swap_words, point->swap_bytes, raw);
}

/* Through the same conversion as a device's reply. */
static void describe_example(FILE *out, const struct point *listed)
{
    struct point point = *listed;
    uint16_t raw[4];
    char text[VALUE_TEXT_MAX] = "";
    value_t value;
    if (listed->power_of_ten)
        point_at_power(listed, (uint16_t)EXAMPLE_POWER, &point);
    if (point.type == TYPE_TEXT && point.source.count > 2)
        point.source.count = 2;
    make_example(&point, raw);
    for (unsigned i = 0; i < point.source.count; i++)
        fprintf(out, space_has_bits(point.source.space) ? "%u " : "0x%04X ", raw[i]);
    if (listed->power_of_ten)
        fprintf(out, "at power %d ", EXAMPLE_POWER);
    if (point.type == TYPE_TEXT) {
        point_decode_text(&point, raw, (uint8_t *)text);
        fprintf(out, "gives \"%s\"", text);
    } else if (point_decode(&point, NULL, raw, &value)) {
        const char *label = point.choices ? point_choice_name(&point, value) : point.units;
        value_format(point.type, value, text, sizeof text);
        fprintf(out, "gives %s%s%s", text, label ? " " : "", label ? label : "");
    } else {
        fputs("gives no value", out);
    }
}

static void describe_use(FILE *out, const struct point *point)
{
    static const char *const accesses[] = {"read-only", "read and write", "write-only"};
    static const char *const rates[] = {"", ", slow rate", ", read once"};
    static const char *const alarms[] = {"", ", a warning unless 0", ", a fault unless 0"};
    char range[512];
    fprintf(out, "%s at offset %u, %s%s%s", type_name(point->type), point->offset,
            accesses[point->access], rates[point->rate], alarms[point->alarm]);
    point_describe_range(point, range, sizeof range);
    if (point->access != ACCESS_READ || point->choices)
        fprintf(out, "; takes %s", range);
}

void explain_row(FILE *out, const char *device_name, unsigned row, const struct point *point)
{
    char source[32];
    point_describe_source(point, source, sizeof source);
    fprintf(out, "row %u: %s.%s\n  device   %s, ", row, device_name, point->name, source);
    describe_form(out, point);
    if (point->type != TYPE_TEXT) {
        fputs("\n  value    ", out);
        describe_arithmetic(out, point);
    }
    fputs("\n  example  ", out);
    describe_example(out, point);
    fputs("\n  table    ", out);
    describe_use(out, point);
    fputc('\n', out);
}
