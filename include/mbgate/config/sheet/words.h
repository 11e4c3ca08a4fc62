/* Keywords and names, as people vary them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define POINT_NAME_MAX 63
#define ADDRESS_IN_NAME_SIZE 24
#define DIGITS "0123456789"
#define HEX_DIGITS DIGITS "abcdefABCDEF"

/* In lower case, without ASCII spaces and punctuation: "Word Order" and "word_order" are one. */
struct word {
    char text[96];
};

struct word word_of(const char *text);
/* Whether the text's word contains, or is, one of those in `list`. Nothing is among NULL. */
bool text_contains_any(const char *text, const char *list);
bool text_among(const char *text, const char *list);
/* Empty, "-" or "n/a". */
bool is_blank(const char *text);
/* Whether a cell changes nothing: it is blank, says "no", or is that digit, as 1 and 1.00 are. */
bool is_neutral(const char *text, char digit);

struct point_name {
    char text[POINT_NAME_MAX + 1];
    bool cut; /* it was too long */
};

/* Keeps letters and digits. Each run of other characters becomes "_", or nothing at either end. */
struct point_name name_of(const char *text);
/* Status_40347; after one rival that has this name already, Status_40347_2. */
struct point_name name_with_address(const char *name, const char *address, unsigned rivals);
void copy_whole_characters(char *out, size_t size, const char *text);
