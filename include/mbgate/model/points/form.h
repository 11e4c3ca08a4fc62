/* How a client's registers spell a point's value: as the table does, or as a row of a map says. */
#pragma once

#include <mbgate/model/points/point.h>

struct register_form {
    enum type type;
    uint16_t words;
    uint16_t mask; /* its bits in the register; 0 is all */
    bool bcd, swap_words, swap_bytes;
    double scale, bias; /* value = register * scale + bias */
};

struct register_form form_in_table(const struct point *point, bool low_word_first);
bool form_equal(const struct register_form *a, const struct register_form *b);
/* Its bits as they lie in each register on the wire. */
uint16_t form_wire_mask(const struct register_form *form);

/*
 * With `on_stale = "mark"`, the mark stands for "no value": NaN, all ones in an unsigned integer or
 * a bool, the lowest value of a signed integer, or an empty text. Only whole registers have one.
 */
uint16_t form_mark_word(const struct register_form *form, unsigned index);
bool form_is_mark(const struct register_form *form, const uint16_t *words);

/* None of the following is for text. `type` is that of the value. */

/* Rounds to the nearest. False if it does not fit. A field has 0 in the register's other bits. */
bool form_spell(const struct register_form *form, enum type type, value_t value, uint16_t *words);
/* False unless the words stand for a value of the type. A fraction is no integer's value. */
bool form_take(const struct register_form *form, enum type type, const uint16_t *words,
               value_t *value);

/* A point's text, which is `size` bytes padded with zeros. False if it is too long. */
bool form_spell_text(const struct register_form *form, const uint8_t *text, size_t size,
                     uint16_t *words);
