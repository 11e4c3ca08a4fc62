#include <mbgate/model/points/form.h>

#include <math.h>
#include <string.h>

/* Far more than the error of a scaled f32, and far less than anyone means. */
#define WHOLE_WITHIN 1e-6

struct register_form form_in_table(const struct point *point, bool low_word_first)
{
    return (struct register_form){point->type, (uint16_t)point_words(point),
                                  .swap_words = low_word_first && type_words(point->type) > 1,
                                  .scale = 1};
}

bool form_equal(const struct register_form *a, const struct register_form *b)
{
    return a->type == b->type && a->words == b->words && a->mask == b->mask && a->bcd == b->bcd &&
           a->swap_words == b->swap_words && a->swap_bytes == b->swap_bytes &&
           a->scale == b->scale && a->bias == b->bias;
}

uint16_t form_wire_mask(const struct register_form *form)
{
    if (!form->mask)
        return UINT16_MAX;
    return form->swap_bytes ? __builtin_bswap16(form->mask) : form->mask;
}

uint16_t form_mark_word(const struct register_form *form, unsigned index)
{
    static const value_t marks[] = {
        [TYPE_U16] = UINT16_MAX,  [TYPE_I16] = 0x8000,
        [TYPE_U32] = UINT32_MAX,  [TYPE_I32] = 0x80000000,
        [TYPE_U64] = UINT64_MAX,  [TYPE_I64] = 0x8000000000000000,
        [TYPE_F32] = 0x7FC00000,  [TYPE_F64] = 0x7FF8000000000000,
        [TYPE_BOOL] = UINT16_MAX,
    };
    if (form->type == TYPE_TEXT)
        return 0;
    uint16_t words[4];
    value_to_words(marks[form->type], form->words, form->swap_words, form->swap_bytes, words);
    return words[index];
}

bool form_is_mark(const struct register_form *form, const uint16_t *words)
{
    for (unsigned i = 0; i < form->words; i++)
        if (words[i] != form_mark_word(form, i))
            return false;
    return !form->mask;
}

/* A double would round a 64-bit counter, so such a value keeps its bits. */
static bool keeps_bits(const struct register_form *form, enum type type)
{
    return (type == TYPE_U64 || type == TYPE_I64) &&
           (form->type == TYPE_U64 || form->type == TYPE_I64) && form->scale == 1 &&
           form->bias == 0;
}

static bool keeps_sign(const struct register_form *form, enum type type, value_t bits)
{
    return type == form->type || bits <= INT64_MAX;
}

/* The client's registers convert as a device's do. */
static struct point as_point(const struct register_form *form)
{
    return (struct point){
        .type = TYPE_F64,
        .source = span_of(SPACE_HOLDING, 0, form->words),
        .raw = form->type,
        .swap_words = form->swap_words,
        .swap_bytes = form->swap_bytes,
        .mask = form->mask,
        .field = form->mask != 0,
        .bcd = form->bcd,
        .scale = form->scale,
        .bias = form->bias,
    };
}

bool form_spell(const struct register_form *form, enum type type, value_t value, uint16_t *words)
{
    if (keeps_bits(form, type)) {
        value_to_words(value, form->words, form->swap_words, form->swap_bytes, words);
        return keeps_sign(form, type, value);
    }
    struct point point = as_point(form);
    value_from_number(TYPE_F64, value_to_number(type, value), &value);
    return point_encode(&point, NULL, value, words);
}

bool form_take(const struct register_form *form, enum type type, const uint16_t *words,
               value_t *value)
{
    if (keeps_bits(form, type)) {
        *value = value_from_words(words, form->words, form->swap_words, form->swap_bytes);
        return keeps_sign(form, type, *value);
    }
    struct point point = as_point(form);
    value_t exact;
    if (!point_decode(&point, NULL, words, &exact))
        return false;
    double number = value_to_number(TYPE_F64, exact);
    bool whole = fabs(number - round(number)) <= fmin(fabs(number) * WHOLE_WITHIN, 0.01);
    return (form->type != TYPE_BOOL || number <= 1) && (type_is_float(type) || whole) &&
           value_from_number(type, number, value);
}

bool form_spell_text(const struct register_form *form, const uint8_t *text, size_t size,
                     uint16_t *words)
{
    size_t length = strnlen((const char *)text, size);
    if (length > 2U * form->words)
        return false;
    memset(words, 0, form->words * sizeof *words);
    for (size_t i = 0; i < length; i++)
        words[i / 2] |= (uint16_t)((i % 2 == 0) != form->swap_bytes ? text[i] << 8 : text[i]);
    return true;
}
