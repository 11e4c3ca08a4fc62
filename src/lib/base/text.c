#include <mbgate/base/text.h>

#include <ctype.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void text_copy(char *out, size_t size, const char *text)
{
    size_t length = strnlen(text, size - 1);
    memcpy(out, text, length);
    out[length] = '\0';
}

void text_append(char *out, size_t size, const char *format, ...)
{
    size_t used = strlen(out);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(out + used, size - used, format, arguments);
    va_end(arguments);
}

void text_exact_number(char *out, size_t size, double number)
{
    int digits = 15;
    do
        snprintf(out, size, "%.*g", digits, number);
    while (digits++ < 17 && strtod(out, NULL) != number);
}

bool word_listed(const char *list, const char *word)
{
    if (!list)
        return true;
    while (*list) {
        size_t length = strcspn(list, " ");
        if (length == strlen(word) && strncasecmp(list, word, length) == 0)
            return true;
        list += length + strspn(list + length, " ");
    }
    return false;
}

/* The length of the UTF-8 character at `bytes`, or 0 if there is none. */
static size_t decode_character(const unsigned char *bytes, size_t available, uint32_t *code)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    *code = bytes[0];
    if (bytes[0] < 0x80)
        return 1;
    size_t length = bytes[0] >= 0xF0 ? 4 : bytes[0] >= 0xE0 ? 3 : 2;
    if (bytes[0] < 0xC0 || bytes[0] > 0xF4 || length > available)
        return 0;
    *code &= 0xFFU >> (length + 1);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xC0) != 0x80)
            return 0;
        *code = *code << 6 | (bytes[i] & 0x3F);
    }
    bool surrogate = *code >= 0xD800 && *code <= 0xDFFF;
    return *code < smallest[length] || *code > 0x10FFFF || surrogate ? 0 : length;
}

bool text_is_utf8(const char *bytes, size_t length)
{
    for (size_t at = 0, step; at < length; at += step) {
        uint32_t code;
        step = decode_character((const unsigned char *)bytes + at, length - at, &code);
        if (step == 0)
            return false;
    }
    return true;
}

static bool is_control(uint32_t code)
{
    bool reorders_text = (code >= 0x2028 && code <= 0x202E) || (code >= 0x2066 && code <= 0x2069);
    return code < 0x20 || (code >= 0x7F && code <= 0x9F) || reorders_text;
}

void text_make_printable(char *text)
{
    size_t length = strlen(text);
    char *out = text;
    for (size_t at = 0; at < length;) {
        uint32_t code;
        size_t step = decode_character((unsigned char *)text + at, length - at, &code);
        if (step == 0 || is_control(code)) {
            *out++ = '?';
        } else {
            memmove(out, text + at, step);
            out += step;
        }
        at += step ? step : 1;
    }
    *out = '\0';
}

#define WORD_MAX 64

static size_t edit_distance(const char *a, const char *b)
{
    size_t a_length = strnlen(a, WORD_MAX);
    size_t b_length = strnlen(b, WORD_MAX);
    size_t row[WORD_MAX + 1];
    for (size_t j = 0; j <= WORD_MAX; j++)
        row[j] = j;
    for (size_t i = 1; i <= a_length; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= b_length; j++) {
            bool same = tolower((unsigned char)a[i - 1]) == tolower((unsigned char)b[j - 1]);
            size_t replaced = diagonal + !same;
            size_t inserted = (row[j] < row[j - 1] ? row[j] : row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = replaced < inserted ? replaced : inserted;
        }
    }
    return row[b_length];
}

void nearest_offer(struct nearest *search, const char *candidate)
{
    size_t distance = edit_distance(search->word, candidate);
    /* "pac46" means "shimaden-pac46" and "baudrate" means "baud", however many letters differ. */
    bool part = strlen(search->word) > 2 &&
                (strcasestr(candidate, search->word) || strcasestr(search->word, candidate));
    if (part && distance > 2)
        distance = 2;
    if (!search->best || distance < search->distance) {
        search->best = candidate;
        search->distance = distance;
    }
}

bool nearest_is_close(const struct nearest *search)
{
    return search->best && search->distance <= 2 + strlen(search->word) / 6;
}
