/* Keywords as people vary them: "Word Order", "word_order" and "WORD-ORDER" are one word. */
#pragma once

#include <stdbool.h>

#define DIGITS "0123456789"
#define HEX_DIGITS DIGITS "abcdefABCDEF"

/* In lower case, without ASCII spaces and punctuation. */
struct word {
    char text[96];
};

struct word word_of(const char *text);
/* `list` holds words between spaces. */
bool word_among(const struct word *word, const char *list);
bool word_contains_any(const struct word *word, const char *list);
/* word_among() for text as it was written. */
bool text_among(const char *text, const char *list);
