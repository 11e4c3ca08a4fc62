/* Small string helpers. All results are terminated, and cut to fit their buffers. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

void text_copy(char *out, size_t size, const char *text);
void text_append(char *out, size_t size, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
/* With the fewest digits that mean this very number. */
void text_exact_number(char *out, size_t size, double number);
/* Whether a list of words between spaces has the word, in any case. NULL has every word. */
bool word_listed(const char *list, const char *word);

/* Replaces control characters and broken UTF-8 with '?', so that text cannot act on a terminal. */
void text_make_printable(char *text);
bool text_is_utf8(const char *bytes, size_t length);

/* Finds the likeliest meaning of a misspelt word: offer each candidate, then read `best`. */
struct nearest {
    const char *word;
    const char *best; /* NULL if nothing was offered */
    size_t distance;
};
void nearest_offer(struct nearest *search, const char *candidate);
/* Whether `best` is close enough to be the same word mistyped. */
bool nearest_is_close(const struct nearest *search);
