/* Takes an address cell apart. */
#include "reading.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <stdlib.h>
#include <string.h>

#define DIGITS_MAX 7

static const struct {
    const char *text;
    enum notation notation;
    enum space space;
} prefixes[] = {
    {"holding:", NOTATION_SOURCE, SPACE_HOLDING}, {"input:", NOTATION_SOURCE, SPACE_INPUT},
    {"coil:", NOTATION_SOURCE, SPACE_COIL},       {"discrete:", NOTATION_SOURCE, SPACE_DISCRETE},
    {"hr", NOTATION_PREFIXED, SPACE_HOLDING},     {"4x", NOTATION_PREFIXED, SPACE_HOLDING},
    {"ir", NOTATION_PREFIXED, SPACE_INPUT},       {"3x", NOTATION_PREFIXED, SPACE_INPUT},
    {"di", NOTATION_PREFIXED, SPACE_DISCRETE},    {"1x", NOTATION_PREFIXED, SPACE_DISCRETE},
    {"coil", NOTATION_PREFIXED, SPACE_COIL},      {"co", NOTATION_PREFIXED, SPACE_COIL},
    {"0x", NOTATION_ZERO_X, SPACE_NONE},          {"16#", NOTATION_HEX, SPACE_NONE},
};

static const enum space reference_tables[] = {SPACE_COIL, SPACE_DISCRETE, SPACE_NONE, SPACE_INPUT,
                                              SPACE_HOLDING};

static const char *skip_prefix(const char *text, struct address_text *address)
{
    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        size_t length = strlen(prefixes[i].text);
        if (strncasecmp(text, prefixes[i].text, length) == 0) {
            address->notation = prefixes[i].notation;
            address->space = prefixes[i].space;
            return text + length + (text[length] == ' ');
        }
    }
    return text;
}

static bool is_hex(const struct address_text *address)
{
    return address->notation == NOTATION_HEX || address->notation == NOTATION_ZERO_X;
}

/* Returns what follows the number, or NULL. */
static const char *parse_number(const char *text, bool hex, struct address_text *address)
{
    *address = (struct address_text){.bit = -1};
    size_t slave = strspn(text, DIGITS);
    address->has_slave = slave && text[slave] == '!';
    text = skip_prefix(address->has_slave ? text + slave + 1 : text, address);
    size_t length = strspn(text, HEX_DIGITS);
    if (length == 0 || length > DIGITS_MAX)
        return NULL;
    char digits[DIGITS_MAX + 1];
    text_copy(digits, length + 1, text);
    address->digits = (unsigned)length;
    address->decimal = (unsigned)strtoul(digits, NULL, 10);
    address->hex = (unsigned)strtoul(digits, NULL, 16);

    address->leading_zero = digits[0] == '0';
    unsigned first = (unsigned)(digits[0] - '0');
    if ((length == 5 || length == 6) && first < COUNT_OF(reference_tables))
        address->reference_table = reference_tables[first];

    bool has_letters = strspn(digits, DIGITS) < length;
    bool has_suffix = text[length] == 'h' || text[length] == 'H';
    if (!address->space && (hex || has_suffix || (has_letters && is_hex(address))))
        address->notation = NOTATION_HEX;
    address->number = is_hex(address) ? address->hex : address->decimal;
    return has_letters && !is_hex(address) ? NULL : text + length + (has_suffix && is_hex(address));
}

/* Returns what follows the "-", "~" or ".." of a range, or NULL. */
static const char *skip_dash(const char *text)
{
    text += *text == ' ';
    size_t dash = strncmp(text, "..", 2) == 0 ? 2 : *text == '-' || *text == '~';
    return dash ? text + dash + (text[dash] == ' ') : NULL;
}

static bool parse_range_end(const char *text, struct address_text *first)
{
    struct address_text last;
    text = parse_number(text, is_hex(first), &last);
    if (!text || *text || (last.space && last.space != first->space) ||
        is_hex(&last) != is_hex(first))
        return false;
    if (is_hex(first))
        first->notation = NOTATION_HEX; /* coils do not come in ranges */
    first->count = last.number - first->number + 1;
    return last.number >= first->number && last.number - first->number < UINT16_MAX;
}

/* Returns what follows it, or NULL. Three digits are a group of thousands: 40.001. */
static const char *parse_bit_number(const char *text, int *bit)
{
    size_t length = strspn(text, DIGITS);
    *bit = (int)strtol(text, NULL, 10);
    return length == 1 || length == 2 ? text + length : NULL;
}

bool address_text_parse_bits(const char *text, struct address_text *address)
{
    int other;
    text = parse_bit_number(text + (*text == '\''), &address->bit);
    if (!text || !*text)
        return text != NULL;
    text = skip_dash(text) ? parse_bit_number(skip_dash(text), &other) : NULL;
    if (!text || *text)
        return false;
    address->width = (unsigned)abs(other - address->bit) + 1;
    address->bit = other < address->bit ? other : address->bit;
    address->bit_could_be_fraction = false;
    return true;
}

bool address_text_parse(const char *text, bool hex_column, struct address_text *address)
{
    text = parse_number(text + (*text == '\''), hex_column, address);
    if (!text || !*text)
        return text != NULL;
    if (skip_dash(text))
        return parse_range_end(skip_dash(text), address);
    text += *text == ' ';
    if (!*text || !strchr(".,:/", *text))
        return false;
    bool marked = text[1] == 'b' || text[1] == 'B';
    address->bit_could_be_fraction = !marked && (*text == '.' || *text == ',');
    return address_text_parse_bits(text + 1 + marked, address);
}
